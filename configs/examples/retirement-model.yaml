# Saving, and the choice of when to retire for good, after Iskhakov, Jørgensen, Rust and Schjerning (2017).
# The problem is not concave: consumption jumps down wherever a little more wealth brings retirement a year nearer.
parameters: {beta: 0.98, R: 1, wage: 20, effort: 1}
horizon: 20
states:
  w: R*(w - c) + wage*work
  able: work
initial: {w: 20, able: 1}
controls: [c, work]
discrete: {work: [0, 1]}
maximize:
  V: log(c) - effort*work + beta*E[V(+1)]
subject_to: [c > 0, c <= w, work <= able]
region: {w: [0.5, 400]}
labels: {w: Wealth, c: Consumption, work: Works}
