# Sudden stops in an endowment economy, after Bianchi (2011). Annual. Debt is limited to a share of income, whose
# value falls when consumption does, so a binding limit tightens itself.
parameters:
  beta: 0.91
  sigma: 2
  r: 0.04
  eta: 1/0.83 - 1   # 0.83 is the elasticity of substitution between tradables and nontradables
  omega: 0.31       # the weight of tradables
  kappa: 0.32       # the share of income that can be pledged
  tax: 0            # on debt; its revenue is handed back
  rho: 0.54
  spread: 0.059     # the standard deviation of log tradable income
chains:
  - {rouwenhorst: z, rho: rho, std: spread*sqrt(1 - rho^2), points: 5}
states:
  b: b_next         # bonds; negative for a debt
controls: [b_next, mu]
definitions:
  y: exp(z)         # tradable income; nontradable income is 1
  c: y + (1 + r)*b - b_next
  p: (1 - omega)/omega*c^(1 + eta)    # the price of nontradables
  lambda: omega*(omega*c^(-eta) + 1 - omega)^((sigma - 1 - eta)/eta)*c^(-eta - 1)
equations:
  - lambda = beta*(1 + r)*(1 + tax)*E[lambda(+1)] + mu
  - mu >= 0 _|_ b_next >= -kappa*(y + p)
reports:
  current_account: (b_next - b)/(y + p)
steady_state: {b: -0.9}
labels: {z: Log income, b: Bonds, b_next: Next period's bonds, mu: Multiplier, y: Tradable income,
  c: Tradable consumption, p: Price of nontradables, current_account: Current account}
