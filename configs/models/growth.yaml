# The neoclassical growth model (section 2.1 of the article), approximating next period's capital.
parameters:
  alpha: 0.36   # capital share
  beta: 0.99    # discount factor
  gamma: 1      # relative risk aversion
  delta: 0.02   # depreciation
  rho: 0.95     # persistence of productivity
  sigma: 0.01   # standard deviation of its shock
shocks:
  e: {std: sigma}
states:         # each state, and its value next period
  k: k_next
  a: a^rho * exp(e)
controls: [k_next]
definitions:
  c: (1 - delta)*k + a*k^alpha - k_next
equations:
  - k_next = E[beta * (c(+1)/c)^(-gamma) * (1 - delta + alpha*a(+1)*k(+1)^(alpha - 1)) * k_next]
steady_state:
  k: (alpha / (1/beta - 1 + delta))^(1/(1 - alpha))
  k_next: k
  a: 1
