# A bank funds its loans with deposits and net worth n. The more of them it funds with deposits, the likelier is a
# run, in which it loses most of its net worth. Depositors foresee that, and ask for a higher rate.
parameters: {beta: 0.96, R: 1.02, A: 0.09, alpha: 0.8, haircut: 0.1, kept: 0.3, steepness: 12, calm: 0.9}
shocks:
  run: {values: [0, 1], probabilities: [1 - p, p]}
chains:
  - {values: {z: [0.9, 1.1]}, transition: [[0.9, 0.1], [0.1, 0.9]]}
states:
  n: (1 - run)*(loans + A*z(+1)*loans^alpha - rate*deposits) + run*kept*(loans - deposits)
controls: [dividend, deposits]
definitions:
  loans: n - dividend + deposits
  p: 1/(1 + exp(-steepness*(deposits/loans - calm)))
  rate: R*(1 - p*(1 - haircut))/(1 - p)
maximize:
  V: log(dividend) + beta*E[V(+1)]
subject_to: [dividend > 0, dividend < n, deposits >= 0, deposits <= 9*(n - dividend)]
steady_state: {n: 1, dividend: 0.05, deposits: 1}
labels: {n: Net worth, p: Probability of a run, rate: Rate on deposits}
