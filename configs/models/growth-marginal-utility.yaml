# The growth model, approximating marginal utility (section 4.5.2 of the article).
parameters: {alpha: 0.36, beta: 0.99, gamma: 1, delta: 0.02, rho: 0.95, sigma: 0.01}
shocks:
  e: {std: sigma}
states:
  k: k_next
  a: a^rho * exp(e)
controls: [marginal_utility]
definitions:
  c: marginal_utility^(-1/gamma)
  k_next: (1 - delta)*k + a*k^alpha - c
equations:
  - marginal_utility = E[beta * marginal_utility(+1) * (1 - delta + alpha*a(+1)*k(+1)^(alpha - 1))]
steady_state:
  k: (alpha / (1/beta - 1 + delta))^(1/(1 - alpha))
  a: 1
  marginal_utility: (k^alpha - delta*k)^(-gamma)
