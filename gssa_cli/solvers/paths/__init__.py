"""The path after an announced change. `stacked` solves it under perfect foresight.

Under risk, each period is the grid solver's static problem, given expectations that come from the next
period. `on_grids` stores them as tables, and `backward` as polynomials.
"""
