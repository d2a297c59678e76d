# Sovereign default on long bonds, after Chatterjee and Eyigungor (2012). Quarterly; b is debt.
# A share m of the debt matures each period. Without the small taste shocks, the iteration would cycle.
parameters: {beta: 0.954, r: 0.01, theta: 0.0385, m: 0.05, coupon: 0.03, due: m + (1 - m)*coupon}
chains:
  - {tauchen: z, rho: 0.9485, std: 0.0271, points: 21}
shocks:
  pardon: {values: [0, 1], probabilities: [1 - theta, theta]}
states:
  b: (1 - default)*b_next
  excluded: default*(1 - pardon)
controls: [b_next, default]
discrete: {default: [0, 1], excluded: [0, 1]}
taste_shocks: {default: 0.01, b_next: 0.001}
definitions:
  y: exp(z)
  q: E[(1 - default(+1))*(due + (1 - m)*q(+1))]/(1 + r)
  c: default*(y - max(0, 0.2456*y^2 - 0.188*y)) + (1 - default)*(y - due*b + q*(b_next - (1 - m)*b))
maximize:
  V: -1/c + beta*E[V(+1)]
subject_to: [c > 0, default >= excluded]
region: {b: [0, 1.2]}
labels: {b: Debt, q: Price of the bond, c: Consumption, y: Output}
