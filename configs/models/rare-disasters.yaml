# The growth model with rare disasters (section 6.5 of the article): with probability p,
# log productivity falls by a further zeta standard deviations.
parameters: {alpha: 0.36, beta: 0.99, gamma: 1, delta: 0.02, rho: 0.95, sigma: 0.01, zeta: 10, p: 0.02}
shocks:
  e: {std: sigma}
  disaster: {values: [-zeta*sigma, 0], probabilities: [p, 1 - p]}
states:
  k: k_next
  a: a^rho * exp(e + disaster)
controls: [k_next]
definitions:
  c: (1 - delta)*k + a*k^alpha - k_next
equations:
  - k_next = E[beta * (c(+1)/c)^(-gamma) * (1 - delta + alpha*a(+1)*k(+1)^(alpha - 1)) * k_next]
steady_state:
  k: (alpha / (1/beta - 1 + delta))^(1/(1 - alpha))
  k_next: k
  a: 1
