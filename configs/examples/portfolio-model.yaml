# The share of stocks over the life cycle, after Cocco, Gomes and Maenhout (2005). w is wealth with this year's income.
parameters: {beta: 0.96, gamma: 5, R: 1.02, premium: 0.04, risk: 0.16, pension: 0.7}
horizon: 50
shocks:
  e: {std: risk}
  luck: {values: [0.6, 1, 1.4], probabilities: [0.2, 0.6, 0.2]}
states:
  w: saving*(R + share*((R + premium)*exp(e - risk^2/2) - R)) + (age < 35)*luck + (age >= 35)*pension
initial: {w: 1}
controls: [saving, share]
definitions:
  c: w - saving
maximize:
  V: c^(1 - gamma)/(1 - gamma) + beta*E[V(+1)]
subject_to: [c > 0, saving >= 0, share >= 0, share <= 1]
steady_state: {saving: 0.2, share: 0.5}
labels: {w: Wealth, c: Consumption, saving: Saving, share: Share of stocks}
