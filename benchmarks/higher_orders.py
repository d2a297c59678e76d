"""gssa's perturbations of order 3 beside Dynare's: their derivatives, and the time of a whole process.

    python -m benchmarks.higher_orders [FILE.mod ...]

The two have different states. So each follows the same shocks times ε, with the risk times ε too, and the
terms in ε, ε² and ε³ of every variable are compared. Each derivative of either policy enters them.
"""

import compileall
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from subprocess import run
from typing import Any

import numpy as np

import gssa_cli
from benchmarks import dynare_runs
from benchmarks.dynare_runs import DynareFailed, Perturbation, run_dynare
from benchmarks.measure import GSSA, BenchmarkError, Line, speed
from gssa_cli.expressions.graph import Node
from gssa_cli.io.loaded import ModelOverrides
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.higher import composed, expected, policy_derivatives, surprises
from gssa_cli.model.perturbation.jets import Jet, JetSpace, added, jets_of
from gssa_cli.model.perturbation.linear import solve_linear
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.simulation.kinks import kinks_of
from gssa_cli.spec.models import read_model
from gssa_cli.support.errors import GssaError, shorten

TOLERANCE = 1e-8
PERIODS = 6
RADIUS, ON_CIRCLE = 0.5, 32  # of the complex ε from which Dynare's terms are read, by Cauchy's formula
COUNTRIES = """
@#define N = 20
var lambda
@#for i in 1:N
  k@{i} a@{i} c@{i}
@#endfor
;
varexo
@#for i in 1:N
  e@{i}
@#endfor
;
parameters alpha beta delta A; alpha = 0.36; beta = 0.99; delta = 0.025; A = (1/beta - 1 + delta)/alpha;
model;
@#for i in 1:N
  (c@{i}/(A - delta))^(-@{1 + i/10}) = lambda;
  lambda*(1 + (k@{i}/k@{i}(-1) - 1)) = beta*lambda(+1)*(1 - delta + alpha*A*exp(a@{i}(+1))*k@{i}^(alpha - 1)
    + ((k@{i}(+1)/k@{i})^2 - 1)/2);
  a@{i} = 0.95*a@{i}(-1) + e@{i};
@#endfor
0 = 0
@#for i in 1:N
  + A*exp(a@{i})*k@{i}(-1)^alpha + (1 - delta)*k@{i}(-1) - k@{i} - c@{i} - k@{i}(-1)*(k@{i}/k@{i}(-1) - 1)^2/2
@#endfor
;
end;
initval; lambda = 1;
@#for i in 1:N
  k@{i} = 1; c@{i} = A - delta;
@#endfor
end;
shocks;
@#for i in 1:N
  var e@{i}; stderr 0.01;
@#endfor
end;
"""


def our_terms(model: Model, shocks: Array) -> Array:
    """(orders 1 to 3 × the file's variables × periods). The jets' variables are ε, σ and the surprises."""
    linear, (loadings, skewness) = solve_linear(model), surprises(model)
    derivatives, count = policy_derivatives(model, linear, 3), 2 + len(skewness)
    space = JetSpace(count, np.array([(0, u, u) for u in range(count)]))
    expect = partial(expected, space, sigma=1, skewness=skewness)
    zeros = [np.zeros((model.states.size + 1, len(names))) for names in space.names]
    risk = added(space.linear(np.zeros(1), np.eye(1, count, 1)), [part[:1] for part in zeros])

    def controls(states: Jet) -> Jet:
        z = [np.vstack([part[~model.passive], sigma]) for part, sigma in zip(states, risk, strict=True)]
        return composed(derivatives, z, space)

    def values(targets: list[Node], slopes: Array, **inputs: Jet) -> Jet:
        return jets_of(targets, space, inputs | {"shock": space.linear(model.shock_mean, slopes)}, expect)

    # Dynare starts from the steady state itself, in which no one has expected risk.
    states, chosen = [linear.steady.states[:, None]], [linear.steady.controls[:, None]]
    shown, random = [model.nodes[name] for name in model.source.show], np.pad(loadings, [(0, 0), (2, 0)])
    terms = []
    for draw in shocks.T:
        states = values(model.transitions, np.outer(draw, np.eye(1, count)), state=states, control=chosen)
        chosen = controls(states)
        ahead = controls(values(model.transitions, random, state=states, control=chosen))
        _, first, second, third = values(shown, random, state=states, control=chosen, next=ahead)
        in_risk = second[:, space.position(np.array([[1, 1]]))[0]]
        terms.append([first[:, 0], (second[:, 0] + in_risk) / 2, third[:, 0] / 6 + third[:, 1] / 2])
    return np.moveaxis(np.array(terms), 0, -1)


def dynares_terms(model: Model, first: Perturbation, third: Perturbation, shocks: Array) -> Array:
    """Dynare adds the terms in σ² to its constant and its slopes."""
    draws, slopes = np.zeros((len(third.shocks), shocks.shape[1])), first.coefficients[1]
    draws[[third.shocks.index(name) for name in model.shock_layout]] = shocks
    constant, risky_slopes, *higher = third.coefficients
    paths = []
    for size in RADIUS * np.exp(2j * np.pi * np.arange(ON_CIRCLE) / ON_CIRCLE):
        coefficients = [size**2 * constant, slopes + size**2 * (risky_slopes - slopes), *higher]
        rules, path = replace(third, coefficients=coefficients, steady=0 * third.steady), [0 * constant]
        for draw in draws.T:
            path.append(rules.following(path[-1], size * draw[:, None]))
        paths.append(np.hstack(path[1:])[[third.variables.index(name) for name in model.source.show]])
    return np.fft.fft(paths, axis=0)[1:4].real / ON_CIRCLE / RADIUS ** np.arange(1, 4)[:, None, None]


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """With the CPU seconds of the processes that it starts."""
    before, found, after = os.times(), work(), os.times()
    return found, after.children_user + after.children_system - before.children_user - before.children_system


def compare(path: Path) -> Line:
    try:
        with numerical_work(), warnings.catch_warnings(action="ignore"):
            loaded = read_model(path, ModelOverrides())
            model = loaded.model
            if loaded.estimation:  # Dynare's run ends before the statement that sets its starting values
                return Line(path.name, "is estimated")
            if kinks_of(model):
                return Line(path.name, "has a constraint")
            shocks = model.shocks.square_root @ np.random.default_rng(0).normal(
                size=(len(model.shocks), PERIODS)
            )
            ours = our_terms(model, shocks)
        third, their_seconds = _timed(lambda: run_dynare(path, 3))
    except (GssaError, DynareFailed) as error:
        return Line(path.name, f"{type(error).__name__}: {shorten(error, 100)}")
    theirs = dynares_terms(model, run_dynare(path, 1), third, shocks)
    sizes = np.maximum(np.abs(third.steady[[third.variables.index(name) for name in model.source.show]]), 1)[
        :, None
    ]
    largest = np.abs(theirs / sizes).max(axis=(1, 2))
    gap = (np.abs((ours - theirs) / sizes).max(axis=(1, 2)) / np.maximum(largest, 1e-6 * largest[0])).max()
    if not gap < TOLERANCE:
        raise BenchmarkError(f"The third-order solutions of {path.name} differ by {gap:.0e}.")
    with tempfile.TemporaryDirectory() as out:
        command = [*GSSA, "run", str(path), "--set", "solver=perturbation", "--out", out]
        seconds = _timed(lambda: run(command, capture_output=True))[1]
    return Line(
        f"{path.name}, order 3 in {(~model.passive).sum()} states, as a process",
        f"{seconds:.1f} CPU s with the tests of three orders; derivatives differ by {gap:.0e}",
        f"Dynare: {their_seconds:.1f} CPU s",
        speed(seconds, their_seconds),
    )


def third_order(paths: list[Path] | None = None) -> Iterator[Line]:
    dynare_runs.install()
    compileall.compile_dir(Path(gssa_cli.__file__).parent, quiet=1)  # as after installing
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "countries.mod").write_text(COUNTRIES, encoding="utf-8")
        folders = (dynare_runs.EXAMPLES, Path(__file__).parent / "dynare", Path(folder))
        yield from map(compare, paths or [path for one in folders for path in sorted(one.glob("*.mod"))])


if __name__ == "__main__":
    for line in third_order([Path(name).absolute() for name in sys.argv[1:]]):
        print(line, flush=True)
