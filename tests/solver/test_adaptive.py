"""The adaptive solver, as users meet it, against closed forms and the other solver."""

import re
import signal
import sys

import numpy as np
import pytest
from small_models import BROCK_MIRMAN, HARD, TREE, WITH_VALUE, brock_mirman, solve, tree_price
from support import ALPHA, BETA, csv_rows, on_a_terminal, write

import gssa_cli
from gssa_cli.expressions.graph import needed_for
from gssa_cli.solution.solution import economy_of
from gssa_cli.support import limits

TINY = {"model": "growth", "degree": 1, "T": 300, "test": {"T": 100}}


@pytest.mark.parametrize(
    ("keys", "solver"),
    [
        ({}, "adaptive"),
        ({"integration": "M2", "seed": 3, "max_iterations": 500}, "adaptive"),
        ({"basis": "hermite"}, "accelerated"),
        ({"regression": "ols"}, "accelerated"),
        ({"kappa": 1e7}, "accelerated"),
        ({"regressors": "levels"}, "accelerated"),
        ({"form": "polynomial"}, "accelerated"),
        ({"normalize": True}, "accelerated"),
        ({"tolerance": "paper"}, "accelerated"),
        ({"integration": "MC(5)"}, "accelerated"),
    ],
)
def test_it_is_the_default_unless_a_key_belongs_to_the_papers_method(keys, solver, gssa):
    ran = gssa("run", write("spec.yaml", TINY | keys))
    (row,) = csv_rows("results/spec/results.csv")
    assert row["solver"] == solver and solver in ran.out.splitlines()[0]
    named = gssa_cli.solve(TINY | keys | {"solver": solver}).solution
    assert float(row["mean_error"]) == named.errors.mean


def test_growth_with_its_value_function_has_its_closed_form():
    path = solve(WITH_VALUE, degree=5).solution.simulate(500)
    for name, truth in brock_mirman(path["k"], path["z"]).items():
        assert path[name] == pytest.approx(truth, rel=1e-7)


def test_states_that_lie_on_a_curve_give_the_closed_form_on_it_and_beside_it():
    solution = solve(HARD / "lagged-copy.yaml", degree=4).solution
    path, i = solution.simulate(200), np.arange(1, 1000)[:, None]
    variance = 0.01**2 * (1 - 0.81**i) / (1 - 0.81)
    incomes = 0.95**i * np.exp(0.9**i * path["z"] + variance / 2)
    ahead = 1.095 * incomes.sum(axis=0) + 0.095 * path["y"]
    assert solution.errors.mean < -9
    for shift in (1, 1.002):
        found = solution.evaluate(zl=path["zl"], yl=shift * path["yl"], u=path["u"])
        assert found["p"] == pytest.approx(ahead + 0.1 * shift * path["yl"], rel=1e-7)


@pytest.mark.parametrize(
    ("name", "keys", "error"),
    [
        ("recursive-helper", {"degree": 4}, -6.4),
        ("slow-debt", {}, -4.8),
        ("search-matching", {}, -5.3),
        ("overlapping-generations", {}, -5.0),
        ("open-economy", {}, -6.3),
    ],
)
def test_hard_models_solve(name, keys, error):
    """`error` is the manual's, on the default test."""
    solution = solve(HARD / f"{name}.yaml", test={}, **keys).solution
    assert solution.errors.mean < error + 0.5 and solution.root < 1


@pytest.mark.parametrize("scale", [1e-3, 1e-6])
def test_tiny_shocks_solve_though_a_state_moves_only_at_second_order(scale):
    assert solve(HARD / "dispersion.yaml", degree=1, shock_scale=scale).solution.errors.mean < 2 * np.log10(
        scale
    )


def test_a_sum_that_is_written_through_definitions_is_one_polynomial():
    countries = range(12)
    model = {
        "shocks": {"e": {"std": 0.01}},
        "states": {"z": "0.9*z + e"} | {f"k{i}": f"x{i}" for i in countries},
        "controls": [f"x{i}" for i in countries],
        "definitions": {f"r{i}": f"exp(z)*k{i}^0.36 - x{i}" for i in countries}
        | {"c": " + ".join(f"r{i}" for i in countries)},
        "equations": [f"1 = 0.96*E[c/c(+1)*0.36*exp(z(+1))*k{i}(+1)^-0.64]" for i in countries],
        "steady_state": {"z": 0} | {f"k{i}": 0.2 for i in countries},
    }
    solution = gssa_cli.solve({"model": model, "degree": 2, "test": {"T": 200}}).solution
    assert any(node.op == "next_sum" for node in needed_for(economy_of(solution).model.residuals))
    path = solution.simulate(50)
    assert path["x3"] == pytest.approx(0.36 * 0.96 * np.exp(path["z"]) * path["k3"] ** 0.36, rel=1e-3)


def test_an_accuracy_is_reached_with_no_more_degrees_than_it_needs():
    result = solve(TREE, accuracy=1e-7)
    *earlier, last = result.rows
    assert last["mean_error"] <= -7 and all(row["mean_error"] > -7 for row in earlier if row["mean_error"])
    x = result.solution.simulate(200)["x"]
    assert result.solution.evaluate(x=x)["v"] == pytest.approx(tree_price(x), rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "limit"),
    [
        ({"accuracy": 1e-10, "degree": 2}, "degree may be at most 2"),
        ({"accuracy": 1e-9, "integration": "Q(1)"}, r"rule Q\(1\)"),
    ],
)
def test_an_accuracy_that_is_missed_names_its_limit_and_saves_the_best(keys, limit, gssa):
    ran = gssa("run", write("spec.yaml", {"model": "growth", "T": 2000, "test": {"T": 500}} | keys))
    rows = csv_rows("results/spec/results.csv")
    assert ran.status == 1 and re.search(f"was not reached.*{limit}", rows[-1]["message"])
    assert rows[-1]["message"] in ran.err
    assert gssa_cli.load("results/spec").errors.mean == min(float(row["mean_error"]) for row in rows)


def share_solved(row):
    assert row["status"] != "solved" and row["mean_error"] is None
    return float(re.search(r"([\d.]+)% of the shocks", row["message"])[1]) / 100


def test_a_model_with_no_solution_is_given_up_with_a_share_that_can_be_solved():
    share = share_solved(solve(HARD / "dispersion.yaml").rows[-1])
    assert 0.1 < share < 0.6  # weight 0.1 solves, and is the same model with a tenth of the shocks
    assert solve(HARD / "dispersion.yaml", shock_scale=0.8 * share).solution.errors.mean < -2


def test_shocks_a_hundred_times_too_large_are_given_up_with_their_share():
    with pytest.warns(gssa_cli.GssaWarning, match="percent"):
        row = gssa_cli.solve({"model": "growth", "parameters": {"sigma": 1, "gamma": 5}}).rows[-1]
    assert 0.01 < share_solved(row) < 1 and "0.01" in row["message"]


@pytest.mark.parametrize("solver", ["adaptive", "accelerated"])
def test_shock_scale_is_a_smaller_deviation_and_is_saved(solver):
    solve(TREE, degree=6, shock_scale=0.5, solver=solver).solution.save("saved.json")
    path = gssa_cli.load("saved.json").simulate(4000)
    assert path["v"][:200] == pytest.approx(tree_price(path["x"][:200], scale=0.5), rel=1e-6)
    assert np.std(path["x"][1:] - 0.7 * path["x"][:-1]) == pytest.approx(0.04, rel=0.05)


def test_shock_scale_shrinks_a_discrete_shock_about_its_mean():
    model = """
    shocks: {d: {values: [-0.4, 0.1], probabilities: [0.1, 0.9]}}
    states: {x: d}
    controls: [v]
    equations: ["v = E[exp(x(+1))] + x"]
    """
    path = solve(model, degree=1, shock_scale=0.2).solution.simulate(200, burn_in=1)
    draws = 0.05 + 0.2 * (np.array([-0.4, 0.1]) - 0.05)
    assert np.unique(path["x"].round(12)) == pytest.approx(draws)
    assert path["v"] - path["x"] == pytest.approx(np.exp(draws) @ [0.1, 0.9])


def test_growth_without_shocks_has_its_closed_form_over_a_region():
    steady = (ALPHA * BETA) ** (1 / (1 - ALPHA))
    model = f"""
    states: {{k: k_next}}
    controls: [k_next]
    definitions: {{c: k^{ALPHA} - k_next}}
    equations: ["1/c = {BETA}*E[{ALPHA}*k(+1)^({ALPHA} - 1)/c(+1)]"]
    steady_state: {{k: 0.2}}
    region: {{k: [{steady / 10}, {2 * steady}]}}
    """
    k = np.linspace(0.1, 2, 100) * steady
    assert solve(model).solution.evaluate(k=k)["k_next"] == pytest.approx(ALPHA * BETA * k**ALPHA, rel=1e-6)


def test_a_region_without_a_steady_state_gives_the_eating_of_a_cake():
    model = """
    states: {w: 1.01*(w - c)}
    controls: [c]
    equations: ["c^-2 = 0.9*1.01*E[c(+1)^-2]"]
    region: {w: [0.5, 2]}
    steady_state: {w: 1, c: 0.05}
    """
    w = np.linspace(0.5, 2, 20)
    share = 1 - np.sqrt(0.9 * 1.01) / 1.01
    assert solve(model).solution.evaluate(w=w)["c"] == pytest.approx(share * w, rel=1e-6)


def test_a_region_is_covered_beside_the_ergodic_set():
    solution = solve(BROCK_MIRMAN + "region: {k: [0.02, 0.5]}", degree=5).solution
    k = np.linspace(0.02, 0.5, 50)
    assert solution.evaluate(k=k, z=0.05)["c"] == pytest.approx(brock_mirman(k, 0.05)["c"], rel=1e-5)


@pytest.mark.parametrize("solver", ["adaptive", "accelerated"])
def test_a_state_that_never_moved_has_its_linear_slope(solver):
    model = """
    shocks: {e: {std: 0.01}}
    states: {z: 0.9*z + e, news: 0.5*news}
    controls: [p]
    equations: ["p = exp(z) + news + 0.9*E[p(+1)]"]
    steady_state: {z: 0, news: 0, p: 10}
    """
    solution = solve(model, degree=2, solver=solver).solution
    with pytest.warns(gssa_cli.GssaWarning, match="news"):
        p = solution.evaluate(z=0, news=[0, 0.1])["p"]
    assert (p[1] - p[0]) / 0.1 == pytest.approx(1 / (1 - 0.9 * 0.5), rel=1e-6)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a terminal and a signal")
def test_a_long_solve_shows_progress_and_ctrl_c_keeps_the_best_solution_so_far():
    spec = {"model": "multi-country", "parameters": {"N": 4}, "degree": 7, "test": {"T": 200}}
    with on_a_terminal("run", write("spec.yaml", spec)) as (process, wait_for):
        wait_for(rb"degree [3-7], iteration \d+")
        process.send_signal(signal.SIGINT)
        wait_for(rb"Best solution so far")
    rows = csv_rows("results/spec/results.csv")
    kept = [row for row in rows if row["status"] == "solved"]
    assert process.returncode == 130 and len(kept) >= 2 and rows[-1]["status"] == "interrupted"
    assert gssa_cli.load("results/spec").errors.mean == float(kept[-1]["mean_error"])


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_policy_that_only_nearly_fits_is_no_solution(seed):
    row = solve(HARD / "dispersion.yaml", degree=3, seed=seed).rows[-1]
    assert row["status"] != "solved" and "% of the shocks" in row["message"]


def test_a_control_that_is_a_logarithm_is_as_easy_as_its_level():
    in_logs, in_levels = (gssa_cli.solve({"model": name}).rows for name in ("growth-log-capital", "growth"))
    assert [row["status"] for row in in_logs] == ["solved"] * 3
    assert in_logs[-1]["mean_error"] < in_levels[-1]["mean_error"] + 0.2


def test_a_start_follows_the_steady_state_and_so_saves_iterations():
    first = solve(HARD / "medium-new-keynesian.yaml")
    moved = {"alpha": 1.01 * first.rows[-1]["parameters.alpha"]}
    again, afresh = (
        solve(HARD / "medium-new-keynesian.yaml", parameters=moved, **start).rows
        for start in ({"start": first.solution}, {})
    )
    assert again[-1]["mean_error"] == pytest.approx(afresh[-1]["mean_error"], abs=0.2)
    assert len(again) == 1 and 2 * again[0]["iterations"] <= sum(row["iterations"] for row in afresh)


def test_no_degree_is_clearly_worse_than_a_lower_one():
    rows = solve(HARD / "slow-debt.yaml", degree=3, seed=3, test={}).rows
    errors = [row["mean_error"] for row in rows if row["status"] == "solved"]
    assert len(errors) > 1 and max(np.diff(errors)) < 0.3


def test_a_quadratic_too_large_to_regress_is_close_to_the_regressed_one(monkeypatch):
    spec = {"model": "multi-country", "parameters": {"N": 6}, "degree": 2, "test": {"T": 1000}}
    regressed = gssa_cli.solve(spec).solution
    monkeypatch.setattr(limits, "TERMS", 50)
    result = gssa_cli.solve(spec)
    assert (
        result.rows[1]["points"] < 500 and result.rows[1]["mean_error"] < result.rows[0]["mean_error"] - 0.7
    )
    ours, theirs = (solution.simulate(500)["c"] for solution in (result.solution, regressed))
    assert ours == pytest.approx(theirs, rel=1e-3)
    with pytest.raises(gssa_cli.GssaError, match="limit"):
        gssa_cli.solve(spec | {"solver": "accelerated"})
