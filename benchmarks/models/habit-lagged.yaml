# Jermann (1998), "Asset pricing in production economies", with its benchmark calibration. The habit is last
# period's consumption, so marginal utility looks ahead too. Quantities are divided by the trend.
parameters:
  alpha: 0.36
  delta: 0.025
  g: 1.005            # the trend's growth
  beta: 0.99138       # the discount factor, adjusted for growth
  tau: 5
  h: 0.82
  curve: 1/0.23       # the inverse of the elasticity of investment to Tobin's q
  rho: 0.99
  sigma: 0.01
  rate: g - 1 + delta
  kss: ((g/beta - 1 + delta)/alpha)^(1/(alpha - 1))
shocks:
  e: {std: sigma}
states:
  k: k*(1 - delta + made)/g
  c_lag: c
  z: rho*z + e
controls: [i, m]
definitions:
  y: exp(z)*k^alpha
  c: y - i
  made: rate*((i/k/rate)^(1 - curve) - curve)/(1 - curve)
  q: (i/k/rate)^curve
  surplus: c - h*c_lag/g
equations:
  - m = surplus^(-tau) - h*beta/g*E[surplus(+1)^(-tau)]
  - 1 = beta/g*E[m(+1)/m*(alpha*y(+1)/k(+1) - i(+1)/k(+1) + q(+1)*(1 - delta + made(+1)))]/q
steady_state: {k: kss, i: rate*kss, c_lag: kss^alpha - rate*kss, z: 0, m: 5}
