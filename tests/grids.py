"""What the tests of the grid solver share."""

from functools import cache

import numpy as np
import yaml
from small_models import EXAMPLES

import gssa_cli

GROWTH = """
parameters: {alpha: 0.3, beta: 0.9}
chains:
  - {rouwenhorst: z, rho: 0.8, std: 0.05, points: 3}
states: {k: k_next}
controls: [k_next]
definitions: {c: exp(z)*k^alpha - k_next}
maximize: {V: "log(c) + beta*E[V(+1)]"}
subject_to: [c > 0, k_next > 0]
steady_state: {k: 0.2}
"""
CAKE = """
parameters: {beta: 0.9, gamma: 2, R: 1.02, survival: [1, 0.9, 0.8, 0.7, 0.6, 0.5]}
horizon: 6
states: {w: R*(w - c)}
initial: {w: 10}
controls: [c]
maximize: {V: "c^(1 - gamma)/(1 - gamma) + beta*survival[age]*E[V(+1)]"}
subject_to: [c > 0, c <= w]
region: {w: [1, 12]}
"""


@cache
def example(name):
    return gssa_cli.solve(EXAMPLES / f"{name}.yaml").solution


def sections(name, **changes):
    """An example's model, with these sections replaced, or extended if they are mappings."""
    model = yaml.safe_load((EXAMPLES / f"{name}-model.yaml").read_text(encoding="utf-8"))
    for key, section in changes.items():
        model[key] = model.get(key, {}) | section if isinstance(section, dict) else section
    return model


def solved(model, **keys):
    return gssa_cli.solve(
        {"model": yaml.safe_load(model) if isinstance(model, str) else model, **keys}
    ).solution


def last_row(model, **keys):
    return gssa_cli.solve({"model": yaml.safe_load(model) if isinstance(model, str) else model, **keys}).rows[
        -1
    ]


def fixed_point(step, start, tolerance=1e-9):
    for _ in range(20_000):
        start, before = step(start), start
        if np.abs(start - before).max() < tolerance:
            return start
    raise AssertionError("the reference did not converge")
