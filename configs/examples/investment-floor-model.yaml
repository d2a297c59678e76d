# The growth model with a floor under investment, written with its multiplier (Guerrieri and Iacoviello 2015). Annual.
parameters:
  alpha: 0.33
  beta: 0.96
  gamma: 2
  delta: 0.1
  rho: 0.9
  sigma: 0.013
  kss: (alpha/(1/beta - 1 + delta))^(1/(1 - alpha))
  low: 0.975*delta*kss    # the floor is 97.5% of steady-state investment
shocks:
  e: {std: sigma}
states:
  k: (1 - delta)*k + i
  a: a^rho * exp(e)
controls: [i, mu]
definitions:
  c: a*k^alpha - i
equations:
  - c^(-gamma) - mu = beta*E[c(+1)^(-gamma)*(1 - delta + alpha*a(+1)*k(+1)^(alpha - 1)) - (1 - delta)*mu(+1)]
  - mu >= 0 _|_ i >= low
steady_state: {k: kss, i: delta*kss}
labels: {e: productivity, k: Capital, a: Productivity, i: Investment, mu: Multiplier, c: Consumption}
