# The growth model with both sides of its Euler equation multiplied by log capital, as in section 7.4 of NBER 15296.
parameters: {alpha: 0.36, beta: 0.99, gamma: 1, delta: 0.02, rho: 0.95, sigma: 0.01}
shocks:
  e: {std: sigma}
states:
  k: exp(log_k_next)
  a: a^rho * exp(e)
controls: [log_k_next]
definitions:
  c: (1 - delta)*k + a*k^alpha - exp(log_k_next)
equations:
  - log_k_next = E[beta * (c(+1)/c)^(-gamma) * (1 - delta + alpha*a(+1)*k(+1)^(alpha - 1)) * log_k_next]
steady_state:
  k: (alpha / (1/beta - 1 + delta))^(1/(1 - alpha))
  log_k_next: log(k)
  a: 1
labels: {e: productivity, k: Capital, a: Productivity, c: Consumption}
