# Search and matching with capital and Nash bargaining (Merz 1995, Andolfatto 1996). Quarterly. The surplus of a
# match is small, as in Hagedorn and Manovskii (2008), so vacancies move many times as much as output.
parameters:
  alpha: 0.33
  beta: 0.99
  delta: 0.025
  gamma: 2
  s: 0.1              # separations
  iota: 1.27          # the matching function of den Haan, Ramey and Watson (2000)
  eta: 0.1            # the worker's bargaining weight
  rho: 0.95
  sigma: 0.007
  intensity: (alpha/(1/beta - 1 + delta))^(1/(1 - alpha))
  product: (1 - alpha)*intensity^alpha
  b: 0.9*product      # the value of not working
  fill: 2^(-1/iota)
  kappa: (1 - eta)*(product - b)/((1/beta - 1 + s)/fill + eta)    # the cost of a vacancy; makes tightness 1
shocks:
  e: {std: sigma}
states:
  k: (1 - delta)*k + y - c - kappa*theta*(1 - n)
  n: (1 - s)*n + q*theta*(1 - n)
  z: rho*z + e
controls: [c, theta]
definitions:
  y: exp(z)*k^alpha*n^(1 - alpha)
  q: (1 + theta^iota)^(-1/iota)
  w: eta*((1 - alpha)*y/n + kappa*theta) + (1 - eta)*b
equations:
  - 1 = beta*E[(c(+1)/c)^(-gamma)*(1 - delta + alpha*y(+1)/k(+1))]
  - kappa/q = beta*E[(c(+1)/c)^(-gamma)*((1 - alpha)*y(+1)/n(+1) - w(+1) + (1 - s)*kappa/q(+1))]
reports:
  unemployment: 1 - n
steady_state: {k: 24, n: 0.85, z: 0, c: 1.9, theta: 1}
