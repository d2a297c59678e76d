# The growth model with recursive preferences, which separate risk aversion from substitution over time.
# Utility V is a control of its own, and expectations stand inside powers.
parameters:
  alpha: 0.36
  beta: 0.98
  gamma: 10       # risk aversion
  psi: 1.5        # elasticity of intertemporal substitution; it cannot be 1 in this form
  delta: 0.05
  rho: 0.9
  sigma: 0.02
  r: 1 - 1/psi
shocks:
  e: {std: sigma}
states:
  k: k_next
  a: a^rho * exp(e)
controls: [k_next, V]
definitions:
  y: a * k^alpha
  c: (1 - delta)*k + y - k_next
  R: 1 - delta + alpha*y/k
equations:
  - V = ((1 - beta)*c^r + beta * E[V(+1)^(1 - gamma)]^(r/(1 - gamma)))^(1/r)
  - 1 = E[beta * (c(+1)/c)^(r - 1) * V(+1)^(1 - gamma - r) * R(+1)] / E[V(+1)^(1 - gamma)]^(1 - r/(1 - gamma))
reports:
  safe_return: E[V(+1)^(1 - gamma)]^(1 - r/(1 - gamma)) / E[beta * (c(+1)/c)^(r - 1) * V(+1)^(1 - gamma - r)]
  premium: E[R(+1)] - safe_return
steady_state:
  k: (alpha / (1/beta - 1 + delta))^(1/(1 - alpha))
  a: 1
  V: c
labels: {e: productivity, k: Capital, a: Productivity, k_next: Next period's capital, V: Value, y: Output,
  c: Consumption, R: Return on capital, safe_return: Safe return, premium: Equity premium}
