"""Few states, few controls, and the same model."""

import json

import numpy as np
import pytest
from dynare_files import GROWTH, edited, loaded, responses, small
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

from benchmarks.dynare_agreement import first_order
from gssa_cli.io.loaded import ModelOverrides
from gssa_cli.model.perturbation.linear import solve_linear
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.spec.models import read_model

FILES = sorted((ROOT / "benchmarks/dynare").glob("*.mod"))


def active_states(text, **overrides):
    model = loaded(text, **overrides).model
    return {name for name, is_passive in zip(model.states, model.passive, strict=True) if not is_passive}


def with_more(variables, equations, text=GROWTH):
    return edited("var c k z;", f"var c k z {variables};", "z = rho", f"{equations}\nz = rho", text=text)


def test_a_process_is_one_state_and_what_only_reports_stays_out():
    text = with_more("growth P q", "growth = c/c(-1); P = P(-1)*1.01*growth; q = beta*c/c(+1);")
    source = loaded(text).model.source
    assert active_states(text) == {"k_lag", "z"} and len(source.controls) == 1 and "q" in source.reports


@pytest.mark.parametrize(
    "law", ["exp(P) = exp(P(-1))*c/0.3", "log(c/0.3) = log(P) - log(P(-1))", "c = 100*(P/P(-1) - 1)"]
)
def test_a_level_that_drifts_is_no_obstacle(law):
    assert "P" in responses(edited("initval;", "initval; P = 1;", text=with_more("P", f"{law};")))


@pytest.mark.parametrize("name", ["c", "k"])
def test_a_formula_under_guess_makes_a_control(name):
    model = loaded(GROWTH, guess={name: "0.5*k_lag^alpha"}).model
    assert model.controls.labels == list(model.guess) == [name]


def test_a_process_whose_shock_is_off_is_a_constant():
    text = with_more(
        "g", "log(g) = 0.5*log(g(-1)) + 0.1 + u;", edited("varexo e", "varexo e u", "c + k =", "c + k = g*")
    )
    assert active_states(text) == {"k_lag", "z"}
    assert loaded(text).model.parameters["g_ss"] == pytest.approx(np.exp(0.2))


def test_a_parameter_of_zero_takes_its_lag_away():
    text = edited(
        "parameters", "parameters h", "rho = 0.9;", "rho = 0.9; h = 0;", "1/c =", "1/(c - h*c(-1)) ="
    )
    assert active_states(text) == {"k_lag", "z"}
    assert active_states(text, parameters={"h": "0.1"}) == {"k_lag", "c_lag", "z"}


def test_a_lag_that_others_determine_is_no_state():
    text = with_more("K", "K = k^alpha;", edited("k(-1)^alpha", "(K(-1) + k(-1)^alpha)/2"))
    assert active_states(text) == {"k_lag", "z"}


def test_a_lag_and_a_shock_that_enter_together_are_one_state():
    lags = "c(-1) + k(-2) + k(-3)"
    text = with_more(
        "r",
        "r = 0.5*r(-1) + c + u; ",
        edited("varexo e", "varexo e u", "c + k =", f"c + k + 0.01*c*(r + c*({lags})) ="),
    )
    text = edited("var e;", "var u = 0.0001; var e;", text=text)
    assert "r_u_part" in active_states(text) and not {"r_lag", "u_now"} & active_states(text)


def test_debt_is_not_made_the_logarithm_of_its_premium():
    source = read_model(ROOT / "benchmarks/dynare/open_economy.mod", ModelOverrides()).model.source
    assert "d" in source.controls or "log" not in source.definitions["d"]


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_files_agree_with_what_dynare_gave(path):
    """The record was written by `python -m benchmarks.against_dynare --record`."""
    recorded = json.loads((ROOT / "tests/dynare/dynare_results.json").read_text(encoding="utf-8"))[path.stem]
    with numerical_work():
        model = read_model(path, ModelOverrides()).model
        levels, paths = first_order(model, solve_linear(model))
        name, value = next(iter(model.parameters.items()))
        moved = read_model(path, ModelOverrides({name: str(value * 0.9999)})).model
    np.testing.assert_allclose(levels, recorded["steady_state"], rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(paths[:, 2].sum(axis=1), recorded["responses"], rtol=1e-6, atol=1e-9)
    assert (moved.states.labels, moved.controls.labels) == (model.states.labels, model.controls.labels)


def test_a_shared_unit_root_is_divided_out():
    text = edited("rho = 0.9", "rho = 1")
    k = responses(text)["k"] / (0.36 * 0.99) ** (1 / 0.64)
    np.testing.assert_allclose(k, np.cumsum(0.36 ** np.arange(20)), rtol=1e-9)
    assert "share a unit root" in loaded(text).notes[-1]


def test_a_unit_root_stays_if_a_constraint_does_not_share_it():
    text = edited("rho = 0.9", "rho = 1", "c + k =", "c + max(k, 0.01) =")
    assert "z" in active_states(text)


@settings(max_examples=settings().max_examples // 2)
@given(st.integers(0, 10**6))
def test_random_models_respond_as_their_stacked_equations_say(seed):
    """One system of all periods' equations gives the responses with no reduction at all."""
    random, count, horizon = np.random.default_rng(seed), 5, 120
    stacked, pushes, equations = np.eye(count * horizon), np.zeros((horizon, count)), []
    for row in range(count):
        terms = []
        for _ in range(random.integers(1, 4)):
            column, date, slope = random.integers(count), random.integers(-2, 3), random.choice([-0.2, 0.15])
            terms.append(f"{slope}*log(x{column}({date}))")
            stacked[row::count, column::count] -= slope * np.eye(horizon, k=date)
        if row == 0 or random.random() < 0.4:
            pushes[lag := random.integers(3), row] = 1
            terms.append(f"e(-{lag})")
        equations.append(f"x{row} = exp({' + '.join(terms)});")
    names = [f"x{row}" for row in range(count)]
    guesses = f"initval; {' '.join(f'{name} = 1;' for name in names)} end;"
    found = responses(small(" ".join(names), "\n".join(equations), more=guesses))
    expected = np.linalg.solve(stacked, pushes.ravel()).reshape(horizon, count)[:20]
    np.testing.assert_allclose(np.array([found[name] for name in names]).T, expected, atol=1e-8)
