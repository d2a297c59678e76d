"""What the tests of Dynare's files share."""

from pathlib import Path

import numpy as np
import pytest
from support import write

from benchmarks.dynare_agreement import first_order
from gssa_cli.io.loaded import ModelOverrides
from gssa_cli.model.perturbation.linear import solve_linear
from gssa_cli.model.steady.search import steady_values
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.spec.models import read_model
from gssa_cli.support.errors import InputError

# With full depreciation and log utility, k = αβ exp(z) k(-1)^α exactly.
GROWTH = """\
var c k z;
varexo e;
parameters alpha beta rho;
alpha = 0.36;
beta = 0.99;
rho = 0.9;
model;
[name='Euler']
1/c = beta*alpha*exp(z(+1))*k^(alpha-1)/c(+1);
c + k = exp(z)*k(-1)^alpha;
z = rho*z(-1) + e;
end;
initval; k = 0.2; c = 0.4; end;
shocks; var e; stderr 0.01; end;
stoch_simul(order=1);
"""


def edited(*changes, text=GROWTH):
    """The text, with each odd argument replaced by the one after it."""
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def before_solving(statements, text=GROWTH):
    return edited("stoch_simul", f"{statements}\nstoch_simul", text=text)


def small(variables, equations, shocks="var e = 0.0001;", more=""):
    return f"var {variables}; varexo e u;\n{more}\nmodel;\n{equations}\nend;\nshocks; {shocks} end;\n"


def loaded(text, **overrides):
    with numerical_work():
        return read_model(Path(write("m.mod", text)), ModelOverrides(**overrides))


def parameters(text, **overrides):
    return {name: float(value) for name, value in loaded(text, **overrides).model.parameters.items()}


def steady(text, **overrides):
    model = loaded(text, **overrides).model
    with numerical_work():
        return steady_values(model, solve_linear(model).steady)


def responses(text, **overrides):
    """Each variable's first-order responses to the first shock, for each unit of that shock."""
    model = loaded(text, **overrides).model
    with numerical_work():
        paths = first_order(model, solve_linear(model))[1][:, :, 0]
    return dict(zip(model.source.show, paths / np.linalg.norm(model.shocks.square_root[0]), strict=True))


def refused(text, **overrides):
    with pytest.raises(InputError) as caught:
        loaded(text, **overrides)
    return str(caught.value)
