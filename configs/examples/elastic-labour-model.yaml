# A real business cycle model. The household maximizes the discounted sum of
# (c^theta (1 - n)^(1 - theta))^(1 - gamma) / (1 - gamma), where n is hours.
parameters:
  alpha: 0.4      # capital share
  beta: 0.9896    # discount factor
  gamma: 2        # risk aversion
  theta: 0.357    # weight of consumption against leisure
  delta: 0.0196   # depreciation
  rho: 0.95       # persistence of productivity
  sigma: 0.007    # standard deviation of its shock
shocks:
  e: {std: sigma}
states:           # each state, and its value next period
  k: k + i - delta*k
  a: a^rho * exp(e)
controls: [c, n]
definitions:
  y: a * k^alpha * n^(1 - alpha)
  i: y - c
  marginal_utility: c^(theta*(1 - gamma) - 1) * (1 - n)^((1 - theta)*(1 - gamma))
equations:        # neither needs to be solved for a control
  - 1 = E[beta * marginal_utility(+1)/marginal_utility * (1 - delta + alpha*y(+1)/k(+1))]
  - (1 - theta)/theta * c/(1 - n) = (1 - alpha) * y/n
reports:
  wage: (1 - alpha) * y/n
steady_state: {k: 20, a: 1, c: 1.2, n: 0.3}   # rough guesses
labels: {e: productivity, k: Capital, a: Productivity, c: Consumption, n: Hours, y: Output, i: Investment,
  wage: Wage}
