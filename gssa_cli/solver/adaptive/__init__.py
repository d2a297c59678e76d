"""The adaptive solver: GSSA for models that are strongly nonlinear, or have constraints or Markov chains.

docs/adaptive.md explains it. From the outside in: `degrees` decides on the next degree, `ladder` solves
and tests one, `search` finds a way to the full shocks, `rounds` simulates and fits until the sample stays
put, `preparation` chooses a round's points and terms, and `newton` solves its `projection`.
"""
