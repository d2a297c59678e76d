# An impatient household with cash on hand w and risky income, which can save but cannot borrow.
parameters:
  beta: 0.9
  R: 1.04         # gross interest rate
  gamma: 2
  sigma: 0.1      # of log income
shocks:
  e: {std: sigma}
states:
  w: R*(w - c) + exp(e)
controls: [c_free]   # what the household would consume if it could borrow today
definitions:
  c: min(w, c_free)
equations:
  - c_free = E[beta * R * c(+1)^(-gamma)]^(-1/gamma)
reports:
  saving: w - c
steady_state: {w: 1, c_free: 1}
# Without risk the limit always binds, so the linear solution says nothing about saving.
guess:
  c_free: 0.7 + 0.3*w
# The policy sees w only in this range, so that a rare large income cannot make a plain polynomial explode.
bounds:
  w: [0.7, 1.6]
labels: {e: income, w: Cash on hand, c: Consumption, saving: Saving}
