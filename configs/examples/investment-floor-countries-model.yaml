# A planner's economy of N countries in which investment cannot be negative: a vector of constraints, each with its
# multiplier (after Brumm and Scheidegger 2017). Quarterly.
parameters:
  N: 4
  alpha: 0.36
  beta: 0.99
  gamma: 2
  delta: 0.01
  phi: 0.5        # the cost of adjusting capital
  rho: 0.95
  sigma: 0.016    # the floor then binds in about one period in seventy
  A: (1/beta - 1 + delta)/alpha   # makes steady-state capital 1
vectors:
  N: [k, a, i, mu, e]
shocks:
  e: {std: sqrt(2)*sigma, correlation: 0.5}
states:
  k: (1 - delta)*k + i
  a: a^rho * exp(e)
controls: [i, mu]                 # mu is the multiplier over marginal utility
definitions:
  y: A*a*k^alpha
  growth: i/k - delta
  c: mean(y - i - phi/2*k*growth^2)
  payoff: alpha*y/k + (1 - delta)*(1 - mu) + phi*growth*(1 + growth/2)
equations:
  - 1 + phi*growth - mu = beta*E[(c(+1)/c)^(-gamma)*payoff(+1)]
  - mu >= 0 _|_ i >= 0
steady_state: {k: 1, a: 1, i: delta}
labels: {e: productivity, k: Capital, a: Productivity, i: Investment, mu: Multiplier, y: Output,
  c: Consumption}
