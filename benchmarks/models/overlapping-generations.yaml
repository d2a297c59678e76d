# Six overlapping generations with risky productivity and depreciation, after Krueger and Kubler (2004). A period is
# ten years. Two shocks move all five holdings of capital, so the ergodic set is thin.
parameters:
  alpha: 0.3
  beta: 0.7
  gamma: 3
  delta: 0.7
  work_young: [0.18, 0.26, 0.3, 0.26, 0]     # at ages 1 to 5
  work_old: [0.26, 0.3, 0.26, 0, 0]          # at ages 2 to 6
  younger: [[0, 0, 0, 0, 0], [1, 0, 0, 0, 0], [0, 1, 0, 0, 0], [0, 0, 1, 0, 0], [0, 0, 0, 1, 0]]
  older: [[0, 1, 0, 0, 0], [0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1], [0, 0, 0, 0, 0]]
vectors:
  5: [k, saving]
shocks:
  e: {std: 0.05}
  ed: {std: 0.1}
states:
  k: saving           # held at ages 2 to 6
  z: 0.5*z + e
  wear: delta + ed
controls: [saving]    # at ages 1 to 5
definitions:
  y: exp(z)*sum(k)^alpha
  w: (1 - alpha)*y
  R: 1 - wear + alpha*y/sum(k)
  c_young: w*work_young + R*(younger @ k) - saving
  c_old: w*work_old + R*k - older @ saving
equations:
  - 1 = beta*E[R(+1)*(c_old(+1)/c_young)^(-gamma)]
steady_state: {k: [-0.01, 0.01, 0.05, 0.1, 0.05], z: 0, wear: delta}
