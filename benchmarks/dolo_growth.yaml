# The growth model in dolo's format. Productivity is in logs.
name: growth
symbols:
  exogenous: [e]
  states: [z, k]
  controls: [i]
  parameters: [alpha, beta, delta, rho, sigma]
definitions: |
  c[t] = exp(z[t])*k[t]^alpha - i[t]
equations:
  arbitrage: |
    1 - beta*c[t]/c[t+1]*(1 - delta + alpha*exp(z[t+1])*k[t+1]^(alpha - 1)) ⟂ -inf <= i[t] <= inf
  transition: |
    z[t] = rho*z[t-1] + e[t]
    k[t] = (1 - delta)*k[t-1] + i[t-1]
calibration:
  alpha: 0.36
  beta: 0.99
  delta: 0.02
  rho: 0.95
  sigma: 0.01
  e: 0
  z: 0
  k: (alpha/(1/beta - 1 + delta))^(1/(1 - alpha))
  i: delta*k
exogenous: !Normal   # integrated by Gauss-Hermite, which the univariate kind is not
  Sigma: [[sigma^2]]
domain:
  z: [-0.16, 0.16]
  k: [0.75*k, 1.25*k]
options:
  grid: !Cartesian
    orders: [50, 50]
