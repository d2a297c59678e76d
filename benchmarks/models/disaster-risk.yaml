# A moving probability of disaster, after Gourio (2012). Quarterly. A disaster destroys the same share of capital
# and of productivity, so it leaves capital per unit of productivity as it was, and enters through `risk` alone.
parameters:
  alpha: 0.34
  beta: 0.994
  delta: 0.02
  nu: 0.3             # the weight of consumption in utility
  gamma: 0.5          # the inverse of the elasticity of intertemporal substitution
  theta: 4            # risk aversion
  curve: 0.15         # the cost of adjusting capital
  mu: 0.0025
  sigma: 0.01
  loss: 0.43
  mean_p: 0.00425
  rho: 0.92
  spread: 1.85        # the standard deviation of the log odds of a disaster
  centre: log(mean_p) - spread^2/2
  rate: exp(mu) - 1 + delta
shocks:
  e: {std: sigma}
  ep: {std: spread*sqrt(1 - rho^2)}
states:
  k: k*(1 - delta + made)/exp(mu + e)
  odds: (1 - rho)*centre + rho*odds + ep
  g: exp(mu + e)
controls: [i, n, v]
definitions:
  p: 1/(1 + exp(-odds))
  risk: 1 - p + p*(1 - loss)^(nu*(1 - theta))
  y: k^alpha*n^(1 - alpha)
  c: y - i
  u: (c^nu*(1 - n)^(1 - nu))^(1 - gamma)
  q: (i/k/rate)^curve
  made: rate*((i/k/rate)^(1 - curve) - curve)/(1 - curve)
  payoff: (alpha*y - i)/k + q*(1 - delta + made)
equations:
  - v^(1 - gamma) = (1 - beta)*u + beta*(risk*E[(g(+1)^nu*v(+1))^(1 - theta)])^((1 - gamma)/(1 - theta))
  - >-
    q = beta*risk*E[g(+1)^(nu*(1 - theta) - 1)*u(+1)/u*c/c(+1)*v(+1)^(gamma - theta)*payoff(+1)]
    / (risk*E[(g(+1)^nu*v(+1))^(1 - theta)])^((gamma - theta)/(1 - theta))
  - (1 - nu)/nu*c/(1 - n) = (1 - alpha)*y/n
steady_state: {k: 13, i: 0.29, n: 0.28, v: 0.8, odds: centre}
