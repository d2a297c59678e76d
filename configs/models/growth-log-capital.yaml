# The growth model, approximating the logarithm of next period's capital (footnote 7 of the article).
parameters: {alpha: 0.36, beta: 0.99, gamma: 1, delta: 0.02, rho: 0.95, sigma: 0.01}
shocks:
  e: {std: sigma}
states:
  k: k_next
  a: a^rho * exp(e)
controls: [log_k_next]
definitions:
  k_next: exp(log_k_next)
  c: (1 - delta)*k + a*k^alpha - k_next
equations:
  - 1 = E[beta * (c(+1)/c)^(-gamma) * (1 - delta + alpha*a(+1)*k(+1)^(alpha - 1))]
steady_state:
  k: (alpha / (1/beta - 1 + delta))^(1/(1 - alpha))
  log_k_next: log(k)
  a: 1
