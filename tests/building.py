"""Models from text, for tests that need no solving."""

from pathlib import Path

import numpy as np
from support import write

from gssa_cli.io.loaded import ModelOverrides
from gssa_cli.model.perturbation.linear import solve_linear
from gssa_cli.model.steady.search import steady_values
from gssa_cli.spec.models import read_model


def built(text, **parameters):
    overrides = ModelOverrides({name: str(value) for name, value in parameters.items()})
    return read_model(Path(write("built.yaml", text)), overrides).model


def linearized(model):
    with np.errstate(all="ignore"):
        return solve_linear(model)


def steady(model):
    return steady_values(model, linearized(model).steady)
