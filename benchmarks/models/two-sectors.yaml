# One sector makes consumption and the other investment goods, each with its own capital, which is costly to adjust
# (after Huffman and Wynne 1999). Quarterly. One shock hits both, so the two stocks move almost in step.
parameters: {alpha: 0.36, beta: 0.99, delta: 0.025, gamma: 2, chi: 2.2, phi: 4, rho: 0.95, sigma: 0.01}
shocks:
  e: {std: sigma}
states:
  kc: kc*(1 - delta + xc - phi/2*(xc - delta)^2)
  ki: ki*(1 - delta + xi - phi/2*(xi - delta)^2)
  z: rho*z + e
controls: [xc, xi, nc, ni]      # rates of investment, and hours
definitions:
  c: exp(z)*kc^alpha*nc^(1 - alpha)
  i: exp(z)*ki^alpha*ni^(1 - alpha)
  w: chi/(1 - nc - ni)          # this and the prices below are in units of utility
  p: w*ni/((1 - alpha)*i)
  qc: p/(1 - phi*(xc - delta))
  qi: p/(1 - phi*(xi - delta))
equations:
  - i = xc*kc + xi*ki
  - w*nc = (1 - alpha)*c^(1 - gamma)
  - qc = beta*E[alpha*c(+1)^(1 - gamma)/kc(+1) + qc(+1)*(1 - delta + phi/2*(xc(+1)^2 - delta^2))]
  - qi = beta*E[alpha*p(+1)*i(+1)/ki(+1) + qi(+1)*(1 - delta + phi/2*(xi(+1)^2 - delta^2))]
steady_state: {kc: 9, ki: 3, z: 0, xc: delta, xi: delta, nc: 0.23, ni: 0.08}
