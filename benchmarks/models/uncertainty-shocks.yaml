# Moving volatility, recursive preferences and sticky prices, after Basu and Bundick (2017). Quarterly.
# A shock to the volatility of demand has no effect at first or second order.
#
# At these sizes utility is not finite. In a log-linear approximation, log V falls with a by
# c = (1 - beta)/(r (1 - beta rho_a)), and so holds a term in vol². Its coefficient solves a quadratic, which has a real
# root only if (sigma - 1) |c| sigma_vol sqrt(beta) s² < 1 - rho_vol sqrt(beta), with shock_scale s. That needs s < 0.88.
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
  sigma_a: 0.0026
  rho_vol: 0.74
  sigma_vol: 0.0025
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
  lambda: a*u^r/c*V^(1 - sigma - r)
  payoff: use*rent + q*(1 - wear - phi_k/2*(i/k - delta)^2 + phi_k*(i/k - delta)*i/k)
equations:
  - V = ((1 - beta)*a*u^r + beta*E[V(+1)^(1 - sigma)]^(r/(1 - sigma)))^(1/r)
  - a*u^r/c = beta*R*E[lambda(+1)/pi(+1)]/E[V(+1)^(1 - sigma)]^(1 - r/(1 - sigma))
  - q*a*u^r/c = beta*E[lambda(+1)*payoff(+1)]/E[V(+1)^(1 - sigma)]^(1 - r/(1 - sigma))
  - rent = q*(delta1 + delta2*(use - 1))
  - >-
    theta - 1 + phi_p*gap*(1 + gap) = theta*mc
    + phi_p*beta*E[lambda(+1)*y(+1)*gap(+1)*(1 + gap(+1))]/(a*u^r/c*y)/E[V(+1)^(1 - sigma)]^(1 - r/(1 - sigma))
steady_state: {k: kss, i: delta*kss, n: nss, vol: sigma_a, pi: target}
