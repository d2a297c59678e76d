# A firm runs a machine that wears out, and may pay a fixed cost for a new one (Cooper, Haltiwanger and Power 1999).
parameters: {beta: 0.9, delta: 0.1, cost: 0.8}
shocks:
  e: {std: 0.1}
states:
  k: replace + (1 - replace)*(1 - delta)*k
  z: 0.5*z + e
controls: [replace]
discrete: {replace: [0, 1]}
definitions:
  profit: exp(z)*k - cost*replace
maximize:
  V: profit + beta*E[V(+1)]
region: {k: [0.1, 1]}
labels: {k: Capacity, z: Log productivity, replace: Replacement}
