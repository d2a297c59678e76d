# A nonlinear New Keynesian model with the frictions of Christiano, Eichenbaum and Evans (2005) and parameters
# near those of Smets and Wouters (2007): habits, costly changes of investment, variable utilization, and Calvo
# prices and wages with indexation. Quarterly, with 15 states and 6 shocks.
parameters:
  alpha: 0.3
  beta: 0.9975
  delta: 0.025
  h: 0.71             # habit
  nu: 1.83            # the inverse of the Frisch elasticity
  kappa: 5.74         # the cost of changing investment
  curve: 1.17         # the curvature of the cost of utilization
  eps: 6              # elasticity of demand for goods
  eps_w: 6            # and for labour
  xi: 0.66            # the chance that a price stays
  xi_w: 0.7
  iota: 0.24          # indexation of prices to past inflation
  iota_w: 0.58
  target: 1.0078
  smooth: 0.81
  phi_pi: 2.04
  phi_y: 0.08
  phi_dy: 0.22
  share_g: 0.18
  rss: 1/beta - 1 + delta
  mcss: (eps - 1)/eps
  kss: (alpha*mcss/rss)^(1/(1 - alpha))
  yss: kss^alpha
  wss: (1 - alpha)*mcss*yss
  css: (1 - share_g)*yss - delta*kss
  lss: (1 - beta*h)/((1 - h)*css)
  chi: (eps_w - 1)/eps_w*wss*lss     # makes hours 1
shocks:
  ea: {std: 0.0045}
  eb: {std: 0.015}
  eg: {std: 0.02}
  ei: {std: 0.03}
  en: {std: 0.02}
  em: {std: 0.0024}
states:
  k: (1 - delta)*k + exp(zi)*(1 - kappa/2*(i/i_lag - 1)^2)*i
  c_lag: c
  i_lag: i
  w_lag: w
  y_lag: y
  pi_lag: pi
  R_lag: R
  spread_lag: spread
  spread_w_lag: spread_w
  za: 0.95*za + ea    # productivity
  zb: 0.6*zb + eb     # impatience
  zg: 0.97*zg + eg    # government spending
  zi: 0.71*zi + ei    # the efficiency of investment
  zn: 0.9*zn + en     # the distaste for work
  zm: 0.15*zm + em    # monetary policy
controls: [c, i, n, use, w, pi, q, lambda, F, F_w]
definitions:
  rent: rss*exp(curve*(use - 1))
  upkeep: rss/curve*(exp(curve*(use - 1)) - 1)
  mc: (rent/alpha)^alpha*(w/(1 - alpha))^(1 - alpha)/exp(za)
  y: c + i + share_g*yss*exp(zg) + upkeep*k
  surprise: pi/(pi_lag^iota*target^(1 - iota))
  surprise_w: pi*w/w_lag/(pi_lag^iota_w*target^(1 - iota_w))
  reset: ((1 - xi*surprise^(eps - 1))/(1 - xi))^(1/(1 - eps))
  reset_w: ((1 - xi_w*surprise_w^(eps_w - 1))/(1 - xi_w))^(1/(1 - eps_w))
  spread: (1 - xi)*reset^(-eps) + xi*surprise^eps*spread_lag
  spread_w: (1 - xi_w)*reset_w^(-eps_w) + xi_w*surprise_w^eps_w*spread_w_lag
  K: reset*F
  K_w: reset_w^(1 + eps_w*nu)*F_w
  R: R_lag^smooth*(target/beta*(pi/target)^phi_pi*(y/yss)^phi_y)^(1 - smooth)*(y/y_lag)^phi_dy*exp(zm)
  growth: i/i_lag
equations:
  - lambda = exp(zb)/(c - h*c_lag) - beta*h*E[exp(zb(+1))/(c(+1) - h*c)]
  - lambda = beta*R*E[lambda(+1)/pi(+1)]
  - q = beta*E[lambda(+1)/lambda*(rent(+1)*use(+1) - upkeep(+1) + (1 - delta)*q(+1))]
  - >-
    1 = q*exp(zi)*(1 - kappa/2*(growth - 1)^2 - kappa*(growth - 1)*growth)
    + beta*E[lambda(+1)/lambda*q(+1)*exp(zi(+1))*kappa*(growth(+1) - 1)*growth(+1)^2]
  - (1 - alpha)*rent*use*k = alpha*w*n
  - spread*y = exp(za)*(use*k)^alpha*n^(1 - alpha)
  - F = lambda*y + beta*xi*E[surprise(+1)^(eps - 1)*F(+1)]
  - K = eps/(eps - 1)*lambda*y*mc + beta*xi*E[surprise(+1)^eps*K(+1)]
  - F_w = lambda*w*n + beta*xi_w*E[surprise_w(+1)^(eps_w - 1)*F_w(+1)]
  - K_w = eps_w/(eps_w - 1)*chi*exp(zb + zn)*n^(1 + nu) + beta*xi_w*E[surprise_w(+1)^(eps_w*(1 + nu))*K_w(+1)]
reports:
  hours: spread_w*n
steady_state: {k: kss, c: css, i: delta*kss, w: wss, y_lag: yss, pi: target, R_lag: target/beta, lambda: lss,
               F: lss*yss/(1 - beta*xi), F_w: lss*wss/(1 - beta*xi_w), za: 0, zb: 0, zg: 0, zi: 0, zn: 0, zm: 0}
