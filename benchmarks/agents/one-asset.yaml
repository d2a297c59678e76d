# The one-asset HANK economy of Auclert, Bardóczy, Rognlie and Straub (2021). Quarterly; z shifts the policy rate.
parameters: {beta: 0.9822, effort: 0.786, debt: 5.6, markup: 1.2, kappa: 0.1, phi: 1.5, natural: 0.005, rho: 0.966, spread: 0.5}
shocks:
  e: {std: 0.0001}
states:
  z: 0.8*z + e
  promised: natural + z + phi*pi
controls: [w, Y, pi]
definitions:
  r: (1 + promised)/(1 + pi) - 1
  L: average(exp(s))
  C: average(c)
  transfer: Y*(1 - w - markup/(markup - 1)/(2*kappa)*log(1 + pi)^2) - r*debt
equations:
  - average(a_next) = debt
  - Y = average(n*exp(s))/L
  - log(1 + pi) = kappa*(w - 1/markup) + E[Y(+1)/Y*log(1 + pi(+1))/(1 + r(+1))]
agents:
  chains:
    - {rouwenhorst: s, rho: rho, std: spread*sqrt(1 - rho^2), points: 7}
  states: {a: a_next}
  controls: [a_next, n]
  definitions: {c: (1 + r)*a + (w*n + transfer)*exp(s)/L - a_next}
  maximize: {V: "-1/c - effort*n^3/3 + beta*E[V(+1)]"}
  subject_to: [c > 0, a_next >= 0]
steady_state: {z: 0, promised: natural, w: 1/markup, Y: 1, pi: 0}
