import tracemalloc

import numpy as np
import pytest
from support import ROOT, SMALL, closed_form_error, gauss_hermite, growth_with, solved, write

import gssa_cli
from gssa_cli.numerics.basis import FAMILIES
from gssa_cli.numerics.regression import METHODS
from gssa_cli.solvers.gssa import accelerated, newton
from replication.cells import whole_table

CLOSED = {"parameters": {"delta": 1}, "degree": 4, "T": 1000}
both_solvers = pytest.mark.parametrize("solver", ["accelerated", "damped"])


@both_solvers
@pytest.mark.parametrize(
    "keys",
    [
        *({"regression": name} for name in METHODS),
        *({"basis": name, "normalize": False} for name in FAMILIES),
        *({"integration": name} for name in ["MC(1)", "MC(20)", "Q(1)", "M1", "M2"]),
        {"regression": "ls-qr", "principal_components": 1e8},
        {"regression": "lad-dp", "principal_components": 1e8},
        {"regressors": "logs"},
        {"regressors": "logs(a)"},
        {"form": "exponential"},
    ],
    ids=str,
)
def test_every_method_recovers_the_closed_form(keys, solver):
    assert closed_form_error(solved(**CLOSED, **keys, solver=solver, tolerance="paper")) < 1e-6


@both_solvers
@pytest.mark.parametrize("regression", METHODS)
def test_every_nonlinear_method_finds_the_exact_form_from_a_wrong_guess(regression, solver):
    keys = {"form": "exponential", "regressors": "logs", "guess": {"k_next": "0.5*k + 0.1*a"}, "degree": 1}
    assert closed_form_error(solved(**CLOSED | keys, regression=regression, solver=solver)) < 1e-12


def test_ols_on_raw_powers_breaks_down_where_svd_does_not():
    spec = SMALL | CLOSED | {"degree": 5, "basis": "ordinary", "normalize": False, "solver": "damped"}
    ols, svd = (
        gssa_cli.solve(spec | {"regression": name, "tolerance": "paper"}).rows for name in ("ols", "ls-svd")
    )
    assert ols[0]["status"] == "solved" != ols[-1]["status"]
    assert svd[-1]["mean_error"] < -8.5 and svd[-1]["condition_number"] > 1e10


@pytest.mark.parametrize("countries", [2, 10, 200])
def test_many_countries_at_degree_one(countries):
    place = ("5", f"N={countries}", "RLS-TSVD M2/M1")
    pairs = whole_table("table5", ROOT / "results")
    (published,) = (p.published_mean for p in pairs if p.place == place and p.published["degree"] == "1")
    keys = {"parameters": {"N": countries}, "degree": 1, "T": 2000, "tolerance": "paper"}
    assert solved(model="multi-country", integration="M1", **keys).errors.mean < published + 0.3


def test_memory_does_not_grow_with_the_nodes():
    solved(degree=1)  # the first solve also compiles
    tracemalloc.start()
    solved(degree=1, T=4000, integration="MC(2000)", tolerance="paper")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000 * 2000 / 4


def test_the_design_matrix_is_held_once(monkeypatch):
    keys = {
        "model": "multi-country",
        "parameters": {"N": 8},
        "T": 20_000,
        "integration": "MC(1)",
        "tolerance": 1e-6,
    }
    whole = solved(**keys)
    monkeypatch.setattr(newton, "BLOCK_NUMBERS", 2**16)
    tracemalloc.start()
    in_blocks = solved(**keys)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert in_blocks.errors.mean == pytest.approx(whole.errors.mean, abs=1e-6)
    assert peak < 3 * 8 * 20_000 * 153  # X, and paths and draws that are about as large


def test_the_rank_may_change_from_one_simulation_to_the_next():
    model = growth_with(states={"y_lag": "a*k^alpha", "c_lag": "c"})
    rows = gssa_cli.solve(SMALL | {"model": model, "degree": 4, "max_iterations": 150}).rows
    assert [row["status"] for row in rows[:2]] == ["solved"] * 2 and "crashed" not in str(rows)
    last = gssa_cli.solve(SMALL | {"model": ROOT / "benchmarks/models/lagged-copy.yaml", "degree": 4}).rows[
        -1
    ]
    assert last["rank"] < last["coefficients"] and last["mean_error"] < -8


def test_a_step_that_rounding_keeps_from_shrinking_has_converged():
    assert gssa_cli.solve(SMALL | {"degree": 5, "T": 30}).rows[-1]["status"] == "solved"


def test_lad_on_one_draw_expectations_converges_where_a_fixed_damping_swings():
    keys = {
        "regression": "rlad-dp",
        "eta": 1e-3,
        "scale_eta": False,
        "integration": "MC(1)",
        "tolerance": 1e-6,
    }
    assert solved(degree=5, T=10_000, **keys).errors.mean < -3.5


def test_cautious_simulations_converge_where_the_other_safeguards_fail(monkeypatch):
    def converges():
        keys = {"degree": 3, "seed": 1, "integration": "MC(1)", "parameters": {"sigma": 0.03, "gamma": 10}}
        return gssa_cli.solve(SMALL | keys).rows[-1]["status"] not in ("diverged", "stalled")

    assert converges()
    monkeypatch.setattr(accelerated, "RELAXATION", 1.0)
    assert not converges()


def test_logarithms_of_some_states_only():
    """p = z + log(a) is a polynomial of degree 1 in z and log(a), and z has no logarithm."""
    model = {
        "shocks": {"e": {"std": 0.1}, "u": {"std": 0.1}},
        "states": {"z": "0.5*z + e", "a": "a^0.5*exp(u)"},
        "controls": ["p"],
        "equations": ["p = z + log(a)"],
    }
    solution = solved(model=write("m.yaml", model), degree=1, regressors="Logs( a )")
    assert solution.evaluate(z=-0.1, a=1.2)["p"] == pytest.approx(np.log(1.2) - 0.1, abs=1e-13)
    with pytest.raises(gssa_cli.GssaError, match="'p' is not a state"):
        solved(model="m.yaml", regressors="logs(p)")


def test_the_errors_on_given_points():
    write("points.csv", "note,a,k\nlow,0.97,46\nhigh,1.02,51\n")
    solution, (k, a) = solved(test={"points": "points.csv"}), np.array([[46, 51], [0.97, 1.02]])
    today, expected = solution.evaluate(k=k, a=a), 0
    for node, weight in zip(*gauss_hermite(10), strict=True):
        k_next, a_next = today["k_next"], a**0.95 * np.exp(0.01 * node)
        c_next = solution.evaluate(k=k_next, a=a_next)["c"]
        expected += weight * 0.99 * today["c"] / c_next * (0.98 + 0.36 * a_next * k_next**-0.64)
    errors = np.abs(expected - 1)
    assert (solution.errors.mean, solution.errors.max) == pytest.approx(
        np.log10([errors.mean(), errors.max()])
    )


@pytest.mark.parametrize(
    ("text", "words"), [("k\n48\n", "no column for a"), ("k,a\n48,1\n49,\n", "row 3, a: a number is missing")]
)
def test_faulty_test_points_are_refused(text, words):
    with pytest.raises(gssa_cli.GssaError, match=words):
        solved(test={"points": write("points.csv", text)})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"normalize": False, "principal_components": 100}, "principal_components needs"),
        ({"normalize": False, "regression": "rls-tikhonov-svd"}, "rls-tikhonov-svd needs"),
        ({"regression": "Gauss-Newton"}, "form: exponential with regression: ols"),
    ],
)
def test_a_senseless_combination_is_refused_by_name(keys, words):
    with pytest.raises(gssa_cli.GssaError, match=words):
        solved(**keys)


def test_combinations_that_do_not_suit_the_model():
    with pytest.raises(gssa_cli.GssaError, match="linear in E"):
        solved(model=growth_with(equations=["c = E[beta/c(+1)]^-1"]), integration="MC(1)")
    with pytest.raises(gssa_cli.GssaError, match="logs needs positive variables, but z is 0"):
        solved(model=growth_with(states={"z": "0.5*z + e"}, steady_state={"z": 0}), regressors="logs")
