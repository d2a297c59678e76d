"""Whether gssa reads a file as Dynare does: the same steady state, first order and covariance, or path."""

import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.io import loadmat

from benchmarks.dynare_answers import Answer
from benchmarks.dynare_runs import Perturbation, saved_perturbation
from gssa_cli.dynare.meaning.reading import Reading, read_file
from gssa_cli.io.loaded import ModelOverrides
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import LinearSolution, solve_linear
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.spec.models import read_model
from gssa_cli.support.errors import GssaError, InputError, shorten

HORIZON = 20


def first_order(model: Model, linear: LinearSolution) -> tuple[Array, Array]:
    """The file's variables in the steady state, and their responses as (variables × periods × shocks)."""
    if linear.P is None:
        raise GssaError(str(linear.failure))
    d, steady = linear.linearization, linear.steady
    moves = [d.g_e * np.linalg.norm(model.shocks.square_root, axis=1)]
    for _ in range(HORIZON):
        moves.append((d.g_s + d.g_x @ linear.P) @ moves[-1])
    today, tomorrow = np.hstack(moves[:-1]), np.hstack(moves[1:])
    nodes = [model.nodes[name] for name in model.source.show]
    levels = model.without_risk(nodes, steady.states[:, None], steady.controls[:, None])
    slopes = model.slopes(
        nodes, steady.states, steady.controls, state=today, control=linear.P @ today, next=linear.P @ tomorrow
    )
    return np.array([np.ravel(level)[0] for level in levels]), np.reshape(slopes, (len(nodes), HORIZON, -1))


def dynares_first_order(model: Model, judge: Perturbation) -> tuple[Array, Array]:
    rows = [judge.variables.index(name) for name in model.source.show]
    moving = [judge.shocks.index(name) for name in model.shock_layout]
    shocks = np.diag(np.sqrt(np.diag(judge.covariance)))[:, moving]
    before, paths = np.tile(judge.steady[:, None], len(moving)), []
    for _ in range(HORIZON):
        before, shocks = judge.following(before, shocks), np.zeros_like(shocks)
        paths.append((before - judge.steady[:, None])[rows])
    return judge.steady[rows], np.stack(paths, axis=1)


def differences(model: Model, linear: LinearSolution, judge: Perturbation) -> tuple[float, float]:
    """The largest in the steady state, and in the responses or the shocks' covariance."""
    levels, responses = first_order(model, linear)
    their_levels, their_responses = dynares_first_order(model, judge)
    sizes = np.maximum(np.abs(their_levels), 1)[:, None, None]
    in_responses = np.abs((responses - their_responses) / sizes).max() / np.abs(their_responses / sizes).max()
    moving = [judge.shocks.index(name) for name in model.shock_layout]
    covariance = np.zeros_like(judge.covariance)
    covariance[np.ix_(moving, moving)] = model.shocks.square_root @ model.shocks.square_root.T
    states = len(judge.state_rows)
    matters = np.abs(judge.coefficients[1][:, states:]).max(axis=0) > 0  # a shock may be in no equation
    in_covariance = np.abs(covariance - judge.covariance)[np.ix_(matters, matters)].max() / covariance.max()
    return largest_gap(levels, their_levels), float(np.max([in_responses, in_covariance]))


def _parameter_pairs(reading: Reading, model: dict) -> list[tuple[float, float]]:
    ours = reading.parameter_values
    theirs = zip(np.atleast_1d(model["param_names"]), np.atleast_1d(model["params"]), strict=True)
    return [(ours[name], value) for name, value in theirs if name in ours]


def path_difference(path: Path, overrides: ModelOverrides, saved: Path) -> float:
    """The largest in what the solver is given: parameters, first and last values, and known shocks."""
    reading = read_file(path, overrides)
    model, results = (loadmat(saved, simplify_cells=True)[name] for name in ("M_", "oo_"))
    pairs, stated, first = _parameter_pairs(reading, model), reading.path, int(model["maximum_lag"])
    if not np.size(results.get("endo_simul", [])):  # the file sets up no path
        return largest_gap(*np.transpose(pairs))
    assert stated and stated.periods
    variables, shocks = (list(np.atleast_1d(model[key])) for key in ("endo_names", "exo_names"))
    levels = np.reshape(results["endo_simul"], (len(variables), -1))
    for name in reading.file.names("var"):
        row = levels[variables.index(name)]
        pairs += [(stated.history.get((name, 0), stated.initial[name]), row[0])] if first else []
        pairs += [(stated.terminal[name], row[-1])]
    for name, row in zip(shocks, np.reshape(results["exo_simul"], (-1, len(shocks))).T, strict=True):
        known = stated.announced.get(name, {})
        pairs += [
            (known.get(t, stated.terminal[name]), row[first + t - 1]) for t in range(1, stated.periods + 1)
        ]
    pairs.append((stated.periods, levels.shape[1] - first - int(model["maximum_lead"])))
    return largest_gap(*np.transpose(pairs))


def largest_gap(ours: ArrayLike, theirs: ArrayLike) -> float:
    """Gives the largest difference, relative to Dynare's value where that exceeds 1."""
    return float(np.max(np.abs(np.subtract(ours, theirs)) / np.maximum(np.abs(theirs), 1)))


@dataclass(frozen=True)
class Agreement:
    verdict: str  # "agrees", "refused", "fails", "differs, with a warning" or "differs in silence"
    detail: str
    seconds: float  # of CPU, to read the file and solve the linear model


def agreement(path: Path, answer: Answer, tolerance: float, with_results: bool = False) -> Agreement:
    saved = answer.results or answer.path
    assert saved
    judge = saved_perturbation(saved) if answer.results else None
    if judge and not judge.covariance.any():
        judge, saved = None, answer.path or saved
    overrides = ModelOverrides(
        dynare_results=saved if with_results else None, purpose="" if judge else "path"
    )
    began, said = time.process_time(), []
    try:
        with numerical_work(), warnings.catch_warnings(action="ignore"):
            if judge:
                loaded = read_model(path, overrides)
                said = [str(warning) for warning in loaded.warnings if "steady" in str(warning)]
                gaps = differences(loaded.model, solve_linear(loaded.model), judge)
            else:
                gaps = (path_difference(path, overrides, saved),) * 2
    except GssaError as error:
        verdict = "refused" if isinstance(error, InputError) else "fails"
        return Agreement(verdict, shorten(error, 300), time.process_time() - began)
    verdict = (
        "agrees" if np.max(gaps) < tolerance else "differs, with a warning" if said else "differs in silence"
    )
    detail = ", ".join([*(f"{gap:.0e}" for gap in gaps), *(said[:1] if verdict != "agrees" else [])])
    return Agreement(verdict, shorten(detail, 300), time.process_time() - began)
