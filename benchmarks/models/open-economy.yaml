# A small open economy whose interest rate rises with its debt: model 2 of Schmitt-Grohé and Uribe (2003). Annual.
# Debt has a root near 1, and wanders far on both sides of zero.
parameters:
  alpha: 0.32
  gamma: 2
  omega: 1.455
  delta: 0.1
  phi: 0.028
  rbar: 0.04
  beta: 1/(1 + rbar)
  psi: 0.000742
  dbar: 0.7442
  rho: 0.42
  sigma: 0.0129
shocks:
  e: {std: sigma}
states:
  k: k_next
  d: (1 + rbar + psi*(exp(d - dbar) - 1))*d - trade
  z: rho*z + e
controls: [c, h, k_next]
definitions:
  y: exp(z)*k^alpha*h^(1 - alpha)
  i: k_next - (1 - delta)*k
  trade: y - c - i - phi/2*(k_next - k)^2
  lambda: (c - h^omega/omega)^(-gamma)
equations:
  - h^omega = (1 - alpha)*y
  - lambda = beta*E[(1 + rbar + psi*(exp(d(+1) - dbar) - 1))*lambda(+1)]
  - lambda*(1 + phi*(k_next - k)) = beta*E[lambda(+1)*(alpha*y(+1)/k_next + 1 - delta + phi*(k_next(+1) - k_next))]
steady_state: {k: 3.4, d: dbar, z: 0, c: 1.1, h: 1}
