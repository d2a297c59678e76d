"""The adaptive solver: GSSA for models that are strongly nonlinear, or have constraints or Markov chains.

docs/adaptive.md explains it. From the inside out: `newton` solves the regression on fixed points, `rounds`
simulates and fits until the points stay put, `search` finds a way to the full shocks, and `degrees` tests each
degree and decides on the next.
"""
