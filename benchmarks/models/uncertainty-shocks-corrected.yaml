# Basu and Bundick's (2017) model, with the preferences of de Groot, Richter and Throckmorton (2018): the weights on
# today and the future add up to one. The shocks to `a` are scaled so that today's weight moves by the same share as in
# uncertainty-shocks.yaml. Unscaled, they would make that weight negative about a fifth of the time.
parameters:
  alpha: 0.333
  beta: 0.994
  sigma: 80           # risk aversion
  psi: 0.95           # elasticity of intertemporal substitution
  eta: 0.326          # the weight of consumption in utility
  delta: 0.025
  delta2: 0.00031     # the curvature of depreciation in utilization
  phi_k: 2.09         # the cost of adjusting capital
  phi_p: 100          # the cost of adjusting prices
  theta: 6            # elasticity of demand
  target: 1.005
  rho_pi: 1.5
  rho_y: 0.2
  rho_a: 0.94
  sigma_a: 0.0026*(1 - beta)/beta
  rho_vol: 0.74
  sigma_vol: 0.0025*(1 - beta)/beta
  rho_z: 0.99
  sigma_z: 0.0013
  r: 1 - 1/psi
  markup: theta/(theta - 1)
  delta1: 1/beta - 1 + delta
  kss: alpha/delta1
  css: 1 - delta*kss
  nss: eta*(1 - alpha)/(eta*(1 - alpha) + (1 - eta)*css)
  uss: css^eta*(1 - nss)^(1 - eta)
  A: markup/(kss^alpha*nss^(1 - alpha))    # output is 1 after a fixed cost that takes all profit
shocks:
  ea: {std: 1}
  evol: {std: sigma_vol}
  ez: {std: sigma_z}
states:
  k: k*(1 - wear - phi_k/2*(i/k - delta)^2) + i
  y_lag: y
  a: 1 - rho_a + rho_a*a + vol*ea
  vol: (1 - rho_vol)*sigma_a + rho_vol*vol + evol
  z: 1 - rho_z + rho_z*z + ez
controls: [i, n, use, pi, V]
definitions:
  weight: 1 - a*beta
  gross: A*(use*k)^alpha*(z*n)^(1 - alpha)
  y: gross - (markup - 1)
  gap: pi/target - 1
  c: y - i - phi_p/2*gap^2*y
  u: c^eta*(1 - n)^(1 - eta)/uss
  w: (1 - eta)/eta*c/(1 - n)
  mc: w*n/((1 - alpha)*gross)
  rent: alpha*mc*gross/(use*k)
  wear: delta + delta1*(use - 1) + delta2/2*(use - 1)^2
  q: 1/(1 - phi_k*(i/k - delta))
  R: target/beta*(pi/target)^rho_pi*(y/y_lag)^rho_y
  lambda: weight*u^r/c*V^(1 - sigma - r)
  payoff: use*rent + q*(1 - wear - phi_k/2*(i/k - delta)^2 + phi_k*(i/k - delta)*i/k)
equations:
  - V = (weight*u^r + a*beta*E[V(+1)^(1 - sigma)]^(r/(1 - sigma)))^(1/r)
  - weight*u^r/c = a*beta*R*E[lambda(+1)/pi(+1)]/E[V(+1)^(1 - sigma)]^(1 - r/(1 - sigma))
  - q*weight*u^r/c = a*beta*E[lambda(+1)*payoff(+1)]/E[V(+1)^(1 - sigma)]^(1 - r/(1 - sigma))
  - rent = q*(delta1 + delta2*(use - 1))
  - >-
    theta - 1 + phi_p*gap*(1 + gap) = theta*mc
    + phi_p*a*beta*E[lambda(+1)*y(+1)*gap(+1)*(1 + gap(+1))]/(weight*u^r/c*y)/E[V(+1)^(1 - sigma)]^(1 - r/(1 - sigma))
steady_state: {k: kss, i: delta*kss, n: nss, vol: sigma_a, pi: target}
