# A household with risky income and a limit on its debt. It is impatient, so without risk it would stay at the limit.
parameters:
  beta: 0.95
  gamma: 2
  R: 1.02
  limit: 0.5      # the most that it may owe
  rho: 0.9
  sigma: 0.1
chains:
  - {rouwenhorst: z, rho: rho, std: sigma, points: 5}   # log income
states:
  b: b_next       # bonds; negative for a debt
controls: [b_next, mu]
definitions:
  c: exp(z) + R*b - b_next
equations:
  - c^(-gamma) = beta*R*E[c(+1)^(-gamma)] + mu
  - mu >= 0 _|_ b_next >= -limit
steady_state: {b: 0}
labels: {z: Log income, b: Bonds, b_next: Next period's bonds, mu: Multiplier, c: Consumption}
