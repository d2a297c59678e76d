# Jermann's (1998) model with Tobin's q and marginal utility as its unknowns. The prices of a share and of a
# consol feed nothing back.
parameters: {alpha: 0.36, delta: 0.025, g: 1.005, beta: 0.99138, tau: 5, h: 0.82, curve: 1/0.23, rho: 0.99, sigma: 0.01,
             rate: g - 1 + delta, kss: ((g/beta - 1 + delta)/alpha)^(1/(alpha - 1)), css: kss^alpha - rate*kss}
shocks:
  e: {std: sigma}
states:
  k: k*(1 - delta + made)/g
  cl: c
  z: rho*z + e
controls: [q, m, share, consol]
definitions:
  y: exp(z)*k^alpha
  x: rate*q^(1/curve)
  c: y - x*k
  made: rate*((x/rate)^(1 - curve) - curve)/(1 - curve)
  dividend: alpha*y - x*k
equations:
  - m = (c - h*cl/g)^(-tau) - h*beta/g*E[(c(+1) - h*c/g)^(-tau)]
  - q = beta/g*E[m(+1)/m*(alpha*y(+1)/k(+1) - x(+1) + q(+1)*(1 - delta + made(+1)))]
  - share = beta*E[m(+1)/m*(share(+1) + dividend(+1))]
  - consol = beta/g*E[m(+1)/m*(consol(+1) + 1)]
steady_state: {k: kss, cl: css, z: 0, q: 1, m: (css*(1 - h/g))^(-tau)*(1 - h*beta/g), share: kss, consol: 70}
