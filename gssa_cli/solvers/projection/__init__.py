"""The adaptive solver: GSSA for models that are strongly nonlinear, or have constraints or Markov chains.

It has four parts. `sampling` says where to fit, `terms` with what, `newton` finds the coefficients, and
`continuation` grows the shocks if that fails. `rounds` is the loop that joins the first three.
"""
