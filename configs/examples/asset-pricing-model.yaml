# A Lucas tree whose dividend growth x is autoregressive. The price-dividend ratio v has an exact
# solution that depends on risk, which a linear solution misses.
parameters:
  beta: 0.95
  gamma: 2.5      # risk aversion
  mu: 0.0179      # mean growth
  rho: -0.139
  sigma: 0.0348
shocks:
  e: {std: sigma}
states:
  x: (1 - rho)*mu + rho*x + e
controls: [v]
equations:
  - v = E[beta * exp((1 - gamma)*x(+1)) * (1 + v(+1))]
reports:          # computed after solving, so they may hold E[...]
  safe_return: 1 / E[beta * exp(-gamma*x(+1))]
  risky_return: E[exp(x(+1)) * (1 + v(+1))] / v
  premium: risky_return - safe_return
steady_state: {x: mu, v: 12}
labels: {e: dividend growth, x: Dividend growth, v: Price-dividend ratio, safe_return: Safe return,
  risky_return: Risky return, premium: Equity premium}
