import tracemalloc

import pytest
from support import ROOT, SMALL, closed_form_error, growth_with, solved

import gssa_cli
from gssa_cli.numerics.basis import FAMILIES
from gssa_cli.numerics.regression import METHODS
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
