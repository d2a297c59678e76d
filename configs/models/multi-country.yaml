# A planner's economy of N countries (Appendix C of the article). Equal welfare weights give every
# country the same consumption, but each has a capital policy of its own in all 2N states.
parameters:
  N: 2
  alpha: 0.36
  beta: 0.99
  gamma: 1
  delta: 0.025
  rho: 0.95
  sigma: 0.01
  A: (1/beta - 1 + delta) / alpha   # makes steady-state capital 1
vectors:
  N: [k, a, k_next, e]
shocks:
  e: {std: sqrt(2)*sigma, correlation: 0.5}   # a world shock plus a country's own, each of size sigma
states:
  k: k_next
  a: a^rho * exp(e)
controls: [k_next]
definitions:
  c: mean((1 - delta)*k + A*a*k^alpha - k_next)
equations:
  - k_next = E[beta * (c(+1)/c)^(-gamma) * (1 - delta + alpha*A*a(+1)*k(+1)^(alpha - 1)) * k_next]
steady_state: {k: 1, k_next: 1, a: 1}
