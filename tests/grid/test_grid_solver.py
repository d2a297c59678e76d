"""The grid solver on drawn problems with closed forms, the use of its solutions, and its refusals."""

import numpy as np
import pytest
import yaml
from grids import CAKE, GROWTH, example, fixed_point, last_row, sections, solved
from scipy.optimize import brentq
from scipy.special import ndtr

import gssa_cli
from gssa_cli.solution.solution import economy_of

ENDLESS_CAKE = """
states: {w: w - c}
controls: [c]
maximize: {V: "log(c) + 0.95*E[V(+1)]"}
subject_to: [c > 0, c < w]
region: {w: [0.1, 10]}
"""
SEARCH = """
parameters: {beta: 0.9, benefit: 0.5, scale: 0.1}
states: {employed: accept}
controls: [accept]
discrete: {accept: [0, 1], employed: [0, 1]}
taste_shocks: {accept: scale}
maximize: {V: "accept*(0.3 + 0.4*employed) + (1 - accept)*benefit + beta*E[V(+1)]"}
"""


@pytest.mark.parametrize("solver", ["grid", "adaptive"])
@pytest.mark.parametrize("seed", range(2))
def test_growth_from_its_objective(solver, seed):
    alpha, beta = np.random.default_rng(seed).uniform([0.2, 0.85], [0.5, 0.97]).tolist()
    path = solved(GROWTH, solver=solver, seed=seed, parameters={"alpha": alpha, "beta": beta}).simulate(200)
    assert path["k_next"] == pytest.approx(alpha * beta * np.exp(path["z"]) * path["k"] ** alpha, rel=2e-4)


@pytest.mark.parametrize("seed", range(4))
def test_eating_a_cake(seed):
    beta, gamma, R = np.random.default_rng(seed).uniform([0.8, 1.2, 0.95], [1, 5, 1.1]).tolist()
    growth = np.cumprod([1, *(beta * R * np.array([1, 0.9, 0.8, 0.7, 0.6])) ** (1 / gamma)])
    found = solved(CAKE, parameters={"beta": beta, "gamma": gamma, "R": R}).profiles()["c"]
    assert found == pytest.approx(10 * growth / (growth / R ** np.arange(6)).sum(), rel=1e-4)


@pytest.mark.parametrize("scale", [0.02, 0.3])
def test_taste_shocks_give_the_logit(scale):
    V = np.zeros(2)
    for _ in range(400):
        stay, accept = 0.5 + 0.9 * V[0], np.array([0.3, 0.7]) + 0.9 * V[1]
        V = scale * np.logaddexp(stay / scale, accept / scale)
    found = solved(SEARCH, parameters={"scale": scale}).evaluate(employed=[0, 1])
    assert found["V"] == pytest.approx(V, rel=1e-5)
    assert found["accept"] == pytest.approx(np.exp((accept - V) / scale), abs=1e-4)


def test_the_higher_of_two_peaks_is_found():
    model = yaml.safe_load(GROWTH)
    model["definitions"]["c"] = "exp(z)*(k^alpha + 0.5/(1 + exp(-40*(k - 0.45)))) - k_next"
    solution = solved(model, region={"k": [0.05, 0.9]})
    k, P = np.linspace(0.02, 1, 500), np.array([[0.81, 0.18, 0.01], [0.09, 0.82, 0.09], [0.01, 0.18, 0.81]])
    z = np.array([-1, 0, 1])[:, None] * 0.05 / 0.6 * 2**0.5
    c = (np.exp(z) * (k**0.3 + 0.5 / (1 + np.exp(-40 * (k - 0.45)))))[:, :, None] - k
    utility, V = np.log(np.maximum(c, 1e-30)), np.zeros((3, 500))
    for _ in range(120):
        V = (utility + 0.9 * (P @ V)[:, None]).max(axis=2)
    assert solution.evaluate(k=k[20:440:60], z=0)["V"] == pytest.approx(V[1, 20:440:60], abs=2e-3)


def test_a_response_of_growth_follows_its_closed_form():
    found = solved(GROWTH).irf(periods=6, variables=["z", "k"], percent=False, pairs=4000)
    logs = np.zeros(6)
    for t in range(5):
        logs[t + 1] = 0.3 * logs[t] + found["z"][t]
    assert found["k"] == pytest.approx(0.27 ** (1 / 0.7) * logs, rel=0.1, abs=1e-9)


def test_calibrating_a_choice():
    fit = {"parameters": {"beta": [0.7, 0.99]}, "targets": {"saved": 0.25}}
    spec = {"model": yaml.safe_load(GROWTH), "moments": {"saved": "mean(k_next/(c + k_next))"}}
    assert gssa_cli.calibrate(spec | {"calibrate": fit}).parameters["beta"] == pytest.approx(
        0.25 / 0.3, rel=1e-3
    )


def test_a_sweep_of_a_life_cycle():
    spec = {
        "model": yaml.safe_load(CAKE),
        "moments": {"eaten": "mean(c)"},
        "sweep": {"parameters.R": [1, 1.1]},
    }
    rows = gssa_cli.sweep(spec, "swept", jobs=1).rows
    assert rows[0]["moments.eaten"] == pytest.approx(10 / 6, rel=1e-3)
    assert rows[1]["moments.eaten"] > rows[0]["moments.eaten"]


@pytest.mark.parametrize("kind", ["policy", "profiles", "simulation"])
def test_figures(kind):
    assert all(axes.lines for axes in gssa_cli.plot(example("life-cycle"), kind=kind).axes)


@pytest.mark.parametrize(
    ("model", "parameters", "cause"),
    [
        (GROWTH, {"beta": 1.1}, "Check the discounting"),
        (SEARCH, {"beta": 1}, "Check the discounting"),
        (ENDLESS_CAKE, {}, "w runs down toward zero"),
        (CAKE.replace("c > 0", "c > 20"), {}, "No choice is feasible"),
        (sections("long-term-debt", taste_shocks={"default": 1e-9, "b_next": 1e-9}), {}, "cycles"),
    ],
    ids=["patient", "undiscounted", "endless", "infeasible", "cycling"],
)
def test_a_failure_names_its_cause(model, parameters, cause):
    assert cause in last_row(model, parameters=parameters, time_limit=40)["message"]


def test_too_many_states():
    names = [f"x{i}" for i in range(5)]
    model = yaml.safe_load(CAKE)
    model["states"] |= {x: f"0.5*{x} + c" for x in names}
    model["initial"] |= dict.fromkeys(names, 0)
    model["maximize"]["V"] += "".join(f" - {x}" for x in names)
    with pytest.raises(gssa_cli.InputError, match="too large for a grid"):
        gssa_cli.check({"model": model})


def test_a_discrete_choice_in_equations_is_refused():
    model = {
        "shocks": {"e": {"std": 0.1}},
        "states": {"z": "0.5*z + e", "k": "(new > old) + (1 - (new > old))*0.9*k"},
        "controls": ["new", "old"],
        "equations": [
            f"{x} = exp(z)*k - {cost} + 0.9*E[max(new(+1), old(+1))]"
            for x, cost in (("new", 0.8), ("old", 0))
        ],
    }
    with pytest.raises(gssa_cli.InputError, match="machine-replacement"):
        gssa_cli.solve({"model": model})


@pytest.mark.parametrize("name", ["retirement", "krusell-smith"])
def test_the_checked_model_file_is_the_same_model(name):
    checked = gssa_cli.check({"model": sections(name)})
    assert gssa_cli.check({"model": yaml.safe_load(checked.model_file)}).model_file == checked.model_file


def test_a_reservation_wage_against_its_closed_form():
    model = """
    shocks: {e: {std: 0.3}}
    states: {w: accept*w + (1 - accept)*exp(e)}
    controls: [accept]
    discrete: {accept: [0, 1]}
    maximize: {V: "accept*w + (1 - accept)*0.6 + 0.95*E[V(+1)]"}
    """

    def gap(w):
        best = w * ndtr(np.log(w) / 0.3) + np.exp(0.045) * ndtr(0.3 - np.log(w) / 0.3)
        return 0.05 * 0.6 + 0.95 * best - w

    assert 0.05 * solved(model).evaluate(w=0.8)["V"][0] == pytest.approx(brentq(gap, 1, 2), rel=3e-4)


def test_an_option_is_tested_before_it_is_exercised():
    model = """
    shocks: {e: {std: 0.15}}
    states: {x: 0.5*x + e, done: "max(done, act)"}
    controls: [act]
    discrete: {act: [0, 1], done: [0, 1]}
    maximize: {V: "(1 - done)*act*(exp(x) - 1.2) + 0.8*E[V(+1)]"}
    """
    x = np.linspace(-1, 1, 401)
    P = np.diff(ndtr((np.r_[-np.inf, (x[1:] + x[:-1]) / 2, np.inf] - 0.5 * x[:, None]) / 0.15), axis=1)
    V = fixed_point(lambda V: np.maximum(np.exp(x) - 1.2, 0.8 * P @ V), 0 * x)
    assert solved(model).evaluate(x=x[[160, 220]], done=0)["V"] == pytest.approx(V[[160, 220]], rel=2e-3)


def test_each_permanent_type_is_covered():
    """The patient type saves far more than the middle one, and its policy is that of a model of its own."""
    model = {"states": {"a": "a_next"}, "controls": ["a_next"], "definitions": {"c": "1.02*a + y - a_next"}}
    model |= {"maximize": {"V": "-1/c + beta*E[V(+1)]"}, "subject_to": ["c > 0", "a_next >= 0"]}
    income = {"values": {"y": [0.5, 1.2]}, "transition": [[0.7, 0.3], [0.1, 0.9]]}
    types = {"values": {"beta": [0.85, 0.9, 0.98]}, "transition": np.eye(3).tolist()}
    alone = solved(model | {"chains": [income], "parameters": {"beta": 0.98}}).evaluate(a=40, y=0.5)
    found = solved(model | {"chains": [types, income]}).evaluate(a=40, y=0.5, beta=0.98)
    assert found["c"] == pytest.approx(alone["c"], rel=1e-3)


def test_recursive_preferences_without_risk_eat_the_same_cake():
    model = yaml.safe_load(CAKE)
    model["maximize"]["V"] = "1/(1/c + (age < 6)*beta*survival[age]/(E[V(+1)] + (age == 6)))"
    assert solved(model).profiles()["c"] == pytest.approx(solved(CAKE).profiles()["c"], rel=1e-4)


def test_a_law_that_differs_by_age_is_solved_by_endogenous_points():
    """With permanent shocks alone and no pension, consumption is a share of cash that a recursion gives."""
    model = """
    parameters: {beta: 0.95, R: 1.03, sd: 0.1}
    horizon: 8
    shocks: {psi: {std: sd}}
    states:
      m: (age < 5)*R*a/growth(+1) + (age >= 5)*(R*a/2 + a*R/2)
      growth: exp(psi*(age < 5))
    initial: {m: 4}
    controls: [a]
    definitions: {c: m - a}
    maximize: {V: "-1/c + beta*E[V(+1)/growth(+1)]"}
    subject_to: [c > 0, a >= 0]
    """
    solution = solved(model)
    grid = economy_of(solution).on_grid.grid
    assert grid.program.inversion and len(grid.nodes["growth"]) == 1
    share = 1 / ((0.95 / 1.03) ** (np.arange(8) / 2)).sum()
    assert solution.evaluate(age=1, m=[3, 4], growth=1)["c"] == pytest.approx(
        share * np.array([3, 4]), rel=1e-5
    )


def test_an_infinite_return_at_the_last_age_leaves_the_errors_numbers():
    """Nobody studies at the end of life, where the first hour of study would have an infinite return."""
    model = """
    horizon: 3
    states: {h: h + 0.5*sqrt(s*h)}
    initial: {h: 1}
    controls: [s]
    maximize: {V: "(1 - s)*h + 0.9*E[V(+1)]"}
    subject_to: [s >= 0, s <= 1]
    """
    solution = solved(model)
    assert solution.errors.max < -3
    assert solution.profiles()["s"][0] == pytest.approx((0.25 * (0.9 + 0.81)) ** 2, rel=1e-3)


@pytest.mark.parametrize("psi", [0.5, 1.5])
def test_recursive_preferences_end_at_the_last_age(psi):
    model = """
    parameters: {beta: 0.95, gamma: 6, psi: 1, sd: 0.1}
    horizon: 5
    shocks: {e: {std: sd}}
    states: {m: a*exp(e)}
    initial: {m: 4}
    controls: [a]
    definitions: {c: m - a}
    maximize:
      V: (c^(1 - 1/psi) + beta*(E[V(+1)^(1 - gamma)]^(1/(1 - gamma)))^(1 - 1/psi))^(1/(1 - 1/psi))
    subject_to: [c > 0, a >= 0]
    """
    solution = solved(model, parameters={"psi": psi})
    safe_return = np.exp((1 - 6) * 0.1**2 / 2)
    share = 1 / ((0.95**psi * safe_return ** (psi - 1)) ** np.arange(5)).sum()
    assert solution.profiles()["c"][0] == pytest.approx(4 * share, rel=1e-5)
    assert not economy_of(solution).on_grid.grid.program.is_search


def test_the_edge_of_the_grid_is_no_limit_on_borrowing():
    """A saver who is barred from credit has no feasible choice in deep debt, but is never in it."""
    model = """
    chains: [{values: {y: [0.9, 1.1]}, transition: [[0.5, 0.5], [0.5, 0.5]]}]
    states: {a: a_next, barred: shut}
    controls: [a_next, shut]
    discrete: {shut: [0, 1], barred: [0, 1]}
    definitions: {c: y + a - a_next/1.02}
    maximize: {V: "log(c) - shut + 0.9*E[V(+1)]"}
    subject_to: [c > 0, shut >= barred, shut*a_next >= 0, a_next^2 <= 9]
    """
    assert solved(model).simulate(300)["a"].min() == pytest.approx(-3, abs=1e-3)


def test_inaction_under_a_fixed_cost_is_found_as_if_it_were_an_option():
    model = yaml.safe_load("""
    chains: [{rouwenhorst: z, rho: 0.8, std: 0.2, points: 3}]
    states: {k: k_next}
    controls: [k_next]
    definitions: {i: k_next - 0.9*k, adjust: i != 0}
    maximize: {V: "exp(z)*k^0.5 - i - 0.1*k*adjust + 0.9*E[V(+1)]"}
    subject_to: [k_next > 0]
    steady_state: {k: 5}
    """)
    listed = model | {
        "controls": ["target", "adjust"],
        "discrete": {"adjust": [0, 1]},
        "definitions": {"k_next": "adjust*target + (1 - adjust)*0.9*k", "i": "k_next - 0.9*k"},
    }
    found, wanted = (solved(one).evaluate(k=[3, 4, 5, 6], z=0) for one in (model, listed))
    assert found["adjust"].tolist() == wanted["adjust"].tolist() and not found["adjust"].all()
    assert found["V"] == pytest.approx(wanted["V"], rel=1e-4)


def test_a_limit_on_a_law_that_cannot_be_inverted_bounds_the_grid():
    model = """
    chains: [{values: {g: [0.1, 0.2]}, transition: [[0.8, 0.2], [0.4, 0.6]]}]
    states: {b: b_next}
    controls: [tax]
    definitions: {b_next: (b + g - tax*(1 - tax))/0.95}
    maximize: {V: "-tax^2 + 0.95*E[V(+1)]"}
    subject_to: [tax <= 0.5, b_next <= 0.8, b_next >= -0.5]
    steady_state: {b: 0.2, tax: 0.15}
    """
    assert economy_of(solved(model)).on_grid.grid.nodes["b"][[0, -1]] == pytest.approx([-0.5, 0.8])


@pytest.mark.parametrize("beta", [0.999, 0.9999])
def test_a_patient_manager_of_buses_against_newtons_method(beta):
    """Rust's (1987) model, whose value is a thousand times its payoffs or more."""
    model = """
    parameters: {beta: 0.9}
    shocks: {step: {values: [0, 1], probabilities: [0.4, 0.6]}}
    states: {x: "min((1 - replace)*x + step, 89)"}
    controls: [replace]
    discrete: {x: "linspace(0, 89, 90)", replace: [0, 1]}
    taste_shocks: {replace: 1}
    maximize: {V: "-10*replace - 0.002*(1 - replace)*x + beta*E[V(+1)]"}
    """
    x, V, same = np.arange(90), np.zeros(90), np.eye(90)
    P = 0.4 * same + 0.6 * same[np.minimum(x + 1, 89)]
    for _ in range(30):
        best = np.logaddexp(-0.002 * x + beta * P @ V, replacing := -10 + beta * P[0] @ V)
        odds = np.exp(replacing - best)[:, None]
        V += np.linalg.solve(same - beta * ((1 - odds) * P + odds * P[0]), best - V)
    found = solved(model, parameters={"beta": beta}).evaluate(x=x)
    assert found["V"] == pytest.approx(V, rel=1e-5)
    assert found["replace"] == pytest.approx(odds[:, 0], rel=1e-3)
