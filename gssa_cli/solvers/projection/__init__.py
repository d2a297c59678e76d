"""The default solver, `adaptive`: a Galerkin projection on the ergodic set, with terms of its own choosing.

Begin with `rounds`, whose `next_fit` is the five steps of docs/adaptive.md. `degrees` calls it for each
degree, and `continuation` grows the shocks if it fails.
"""
