
parameters:
  lambda: 0.98
  theta: -1.5
  rho: 0.7
  sigma: 0.08
  beta: lambda/exp(theta*0.02 + (theta*sigma/(1 - rho))^2/2)
shocks:
  e: {std: sigma}
states:
  x: (1 - rho)*0.02 + rho*x + e
controls: [v]
equations:
  - v = beta*E[exp(theta*x(+1))*(1 + v(+1))]
steady_state: {x: 0.02, v: 15}
