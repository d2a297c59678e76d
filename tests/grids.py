"""What the tests of the grid solver share."""

from functools import cache

import numpy as np
import yaml
from small_models import EXAMPLES

import gssa_cli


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
