# The economy that sequence-jacobian calls Krusell-Smith. Quarterly.
parameters: {beta: 0.982, alpha: 0.11, delta: 0.025, level: 0.88, rho: 0.966, spread: 0.5}
shocks:
  e: {std: 0.001}
states: {z: 0.8*z + e}
definitions:
  K: average(a)
  L: average(exp(s))
  C: average(c)
  r: alpha*(level + z)*K^(alpha - 1) - delta
  w: (1 - alpha)*(level + z)*K^alpha
agents:
  chains:
    - {rouwenhorst: s, rho: rho, std: spread*sqrt(1 - rho^2), points: 7}
  states: {a: a_next}
  controls: [a_next]
  definitions: {c: (1 + r)*a + w*exp(s)/L - a_next}
  maximize: {V: "log(c) + beta*E[V(+1)]"}
  subject_to: [c > 0, a_next >= 0]
steady_state: {K: 3, z: 0}
