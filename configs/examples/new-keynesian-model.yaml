# A New Keynesian model with Calvo prices, a Taylor rule, six shocks and a zero lower bound.
# S and F are the present values of marginal cost and of revenue, whose ratio is the reset price.
parameters:
  beta: 0.99
  gamma: 1        # risk aversion
  nu: 2.09        # inverse Frisch elasticity
  epsilon: 4.45   # elasticity of demand
  theta: 0.83     # share of firms that keep their price
  g_share: 0.23   # government's share of output
  target: 1       # gross inflation target
  phi_pi: 2.21    # the rule's response to inflation,
  phi_y: 0.07     # to the output gap,
  smoothing: 0.82 # and to the last rate
  floor: 1        # of the gross interest rate
shocks:
  e_a: {std: 0.0045}
  e_u: {std: 0.0054}
  e_l: {std: 0.0182}
  e_b: {std: 0.0023}
  e_r: {std: 0.0028}
  e_g: {std: 0.0038}
states:
  R_lag: R                      # a lag is a state whose next value is today's variable
  D_lag: D
  z_a: 0.95*z_a + e_a           # productivity
  z_u: 0.92*z_u + e_u           # patience
  z_l: 0.881*z_l + e_l          # dislike of work
  z_b: 0.23*z_b + e_b           # risk premium
  z_r: 0.15*z_r + e_r           # monetary policy
  z_g: 0.95*z_g + e_g           # government spending
controls: [S, F, C]
definitions:
  pi: ((1 - (1 - theta) * (S/F)^(1 - epsilon)) / theta)^(1/(epsilon - 1))
  D: 1 / ((1 - theta) * (S/F)^(-epsilon) + theta * pi^epsilon / D_lag)   # output lost to price dispersion
  private_share: 1 - g_share*exp(-z_g)
  Y: C / private_share
  L: Y / (exp(z_a) * D)
  Y_efficient: (exp((1 + nu)*z_a - z_l) * private_share^(-gamma))^(1/(nu + gamma))
  R_rule: target/beta * (R_lag*beta/target)^smoothing * ((pi/target)^phi_pi * (Y/Y_efficient)^phi_y)^(1 - smoothing) * exp(z_r)
  R: max(floor, R_rule)
equations:
  - S = exp(z_u + z_l - z_a) * L^nu * Y + beta*theta * E[pi(+1)^epsilon * S(+1)]
  - F = exp(z_u) * C^(-gamma) * Y + beta*theta * E[pi(+1)^(epsilon - 1) * F(+1)]
  - C^(-gamma) = beta * exp(z_b - z_u) * R * E[exp(z_u(+1)) * C(+1)^(-gamma) / pi(+1)]
steady_state:
  R_lag: target/beta
  D_lag: 1
  z_a: 0
  z_u: 0
  z_l: 0
  z_b: 0
  z_r: 0
  z_g: 0
  C: (1 - g_share)^(nu/(nu + gamma))
  F: C^(-gamma) * Y / (1 - beta*theta)
  S: F
labels: {e_a: productivity, e_u: patience, e_l: the dislike of work, e_b: the risk premium,
  e_r: the policy rate, e_g: government spending, R_lag: Last period's rate,
  D_lag: Last period's price dispersion, C: Consumption, pi: Inflation, D: Price dispersion, Y: Output,
  L: Hours, Y_efficient: Efficient output, R_rule: Rate by the rule, R: Policy rate}
