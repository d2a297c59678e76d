# Sudden stops with capital as collateral, after Mendoza (2010). Annual. Debt and working capital are limited to a
# share of the value of capital, whose price falls when the limit forces sales. Here the discount factor is constant,
# and the three shocks are independent.
parameters:
  beta: 0.92
  sigma: 2
  omega: 1.846      # the curvature of the distaste for work
  alpha: 0.306      # the shares of capital, labour and imported inputs
  labour: 0.592
  imports: 0.102
  A: 6.982
  delta: 0.088
  a: 2.75           # the cost of adjusting capital
  phi: 0.26         # the share of inputs that is paid in advance
  kappa: 0.2        # the share of capital that can be pledged
chains:
  - {rouwenhorst: z, rho: 0.537, std: 0.0134*sqrt(1 - 0.537^2), points: 2}    # productivity
  - {rouwenhorst: zr, rho: 0.572, std: 0.0196*sqrt(1 - 0.572^2), points: 2}   # the interest rate
  - {rouwenhorst: zp, rho: 0.737, std: 0.0335*sqrt(1 - 0.737^2), points: 2}   # the price of imports
states:
  k: k_next
  b: b_next         # bonds; negative for a debt
controls: [k_next, b_next, n, mu]     # mu is the multiplier over marginal utility
definitions:
  R: 1.0857*exp(zr)
  p: 1.028*exp(zp)
  wages: n^omega
  v: imports/labour*wages/p           # imported inputs
  bill: wages + p*v
  y: A*exp(z)*k^alpha*n^labour*v^imports
  growth: k_next/k - 1
  q: 1 + a*growth
  i: k*(delta + growth + a/2*growth^2)
  c: y - p*v - phi*(R - 1)*bill - i + b - b_next/R
  lambda: (c - wages/omega)^(-sigma)
equations:
  - q*(1 - kappa*mu) = beta*E[lambda(+1)/lambda*(alpha*y(+1)/k(+1) - delta + a/2*growth(+1)^2 + q(+1))]
  - 1 - mu = beta*R*E[lambda(+1)/lambda]
  - labour*y = wages*(1 + phi*(R - 1 + mu*R))
  - mu >= 0 _|_ b_next/R - phi*R*bill >= -kappa*q*k_next
reports:
  leverage: (phi*R*bill - b_next/R)/(q*k_next)
steady_state: {k: 900, b: -90, n: 22}
labels: {z: Productivity, zr: Interest-rate shock, zp: Import-price shock, k: Capital, b: Bonds,
  k_next: Next period's capital, b_next: Next period's bonds, n: Hours, mu: Multiplier, R: Interest rate,
  v: Imported inputs, y: Output, q: Price of capital, i: Investment, c: Consumption, leverage: Leverage}
