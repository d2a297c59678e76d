# The growth model, where investment cannot fall below a floor.
# The control is the consumption that would equate marginal utility to the value of capital. It is smooth;
# the kink comes afterwards, in a definition.
parameters:
  alpha: 0.36
  beta: 0.96
  gamma: 2
  delta: 0.1
  rho: 0.9
  sigma: 0.02
  phi: 0.9        # the floor, as a share of steady-state investment; 0 forbids only selling capital
  k_steady: (alpha / (1/beta - 1 + delta))^(1/(1 - alpha))
  floor: phi * delta * k_steady
shocks:
  e: {std: sigma}
states:
  k: (1 - delta)*k + i
  a: a^rho * exp(e)
controls: [c_free]
definitions:
  y: a * k^alpha
  i: max(y - c_free, floor)
  c: y - i
equations:
  - c_free^(-gamma) = E[beta * (c(+1)^(-gamma) * alpha*y(+1)/k(+1) + (1 - delta) * c_free(+1)^(-gamma))]
reports:
  q: (c/c_free)^gamma   # the price of installed capital: below 1 where the floor binds
steady_state:
  k: k_steady
  a: 1
  c_free: k^alpha - delta*k
labels: {e: productivity, k: Capital, a: Productivity, y: Output, i: Investment, c: Consumption,
  q: Price of capital}
