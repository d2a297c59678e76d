# A planner's economy of N countries that differ in risk aversion and in the cost of adjusting capital.
parameters:
  N: 4
  alpha: 0.36
  beta: 0.99
  delta: 0.025
  rho: 0.95
  sigma: 0.01
  gamma: linspace(1, 4, N)       # one value for each country; a list will do too
  phi: linspace(0.5, 2, N)       # adjustment costs
  A: (1/beta - 1 + delta)/alpha  # makes steady-state capital 1
vectors:
  N: [k, a, k_next, e]
shocks:
  e: {std: sqrt(2)*sigma, correlation: 0.5}
states:
  k: k_next
  a: a^rho * exp(e)
controls: [k_next, lambda]       # a vector and a scalar: lambda is the world's marginal utility
definitions:
  c: (A - delta) * lambda^(-1/gamma)   # the welfare weights make steady-state consumption equal
  y: A * a * k^alpha
  growth: k_next/k - 1
equations:
  - 1 + phi*growth = E[beta * lambda(+1)/lambda * (1 - delta + alpha*y(+1)/k(+1) + phi*growth(+1)*(1 + growth(+1)/2))]
  - sum(c + k_next + phi/2 * k * growth^2) = sum(y + (1 - delta)*k)
reports:
  world_output: sum(y)
steady_state: {k: 1, a: 1, lambda: 1}
labels: {e: productivity, k: Capital, a: Productivity, k_next: Next period's capital, c: Consumption,
  y: Output, world_output: World output}
