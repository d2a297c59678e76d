# Long-run risk with moving volatility (Bansal and Yaron 2004). Monthly. Volatility is lognormal here, with about
# their persistence and spread, so that it stays positive. wc and pd are ratios of price to payout.
parameters:
  delta: 0.998
  gamma: 10
  psi: 1.5
  mu: 0.0015
  rho: 0.979
  sigma: 0.0078
  phi_x: 0.044
  leverage: 3
  phi_d: 4.5
  rho_v: 0.987
  sigma_v: 2.3e-6/(2*sigma^2)
  theta: (1 - gamma)/(1 - 1/psi)
shocks:
  ec: {std: 1}
  ex: {std: 1}
  ev: {std: sigma_v}
states:
  x: rho*x + phi_x*sigma*exp(v)*ex
  v: rho_v*v + ev
  g: mu + x + sigma*exp(v)*ec
controls: [wc, pd]
definitions:
  dividend_growth: exp(mu + leverage*x + (phi_d*sigma*exp(v))^2/2)    # its mean; its shock is independent
equations:
  - 1 = E[delta^theta*exp((1 - gamma)*g(+1))*((1 + wc(+1))/wc)^theta]
  - pd = dividend_growth*E[delta^theta*exp(-gamma*g(+1))*((1 + wc(+1))/wc)^(theta - 1)*(1 + pd(+1))]
reports:
  safe_rate: 1/E[delta^theta*exp(-gamma*g(+1))*((1 + wc(+1))/wc)^(theta - 1)] - 1
steady_state: {x: 0, v: 0, g: mu, wc: 600, pd: 600}
