import itertools
from pathlib import Path

import pytest
import yaml
from building import built, linearized, steady
from support import GROWTH, ROOT, SMALL, growth_with, solved, write

import gssa_cli

K = (0.36 / (1 / 0.99 - 0.98)) ** (1 / 0.64)


def why_refused(file):
    with pytest.raises(gssa_cli.GssaError) as refused:
        linearized(built(Path(file).read_text(encoding="utf-8")))
    return str(refused.value)


@pytest.mark.parametrize("factors", list(itertools.product([0.5, 2], repeat=3)))
def test_a_guess_off_by_a_factor_of_two(factors):
    guess = {"k": K * factors[0], "k_next": K * factors[1], "a": factors[2]}
    steady = solved(model=growth_with(steady_state=guess), degree=1).steady_state
    assert (steady["k"], steady["a"]) == pytest.approx((K, 1), rel=1e-12)


@pytest.mark.parametrize("factor", [0.5, 2])
@pytest.mark.parametrize("name", ["elastic-labour", "epstein-zin", "new-keynesian"])
def test_examples_from_poor_guesses(name, factor):
    path = ROOT / f"configs/examples/{name}-model.yaml"
    model, steady = yaml.safe_load(path.read_text()), solved(model=path, degree=1).steady_state
    model["steady_state"] = {key: factor * steady[key] for key in [*model["states"], *model["controls"]]}
    assert solved(model=write("m.yaml", model), degree=1).steady_state == pytest.approx(steady, abs=1e-9)


def test_check_shows_the_steady_state(gssa):
    ran = gssa("check", "growth")
    assert ran.status == 0 and f"{K:.10g}" in ran.out and "unique stable solution" in ran.out


def test_no_steady_state_names_the_worst_equation():
    message = why_refused(growth_with(equations=["1 = E[2 + c(+1)^2]"]))
    assert "No steady state" in message and "equation 1" in message and "residual -" in message


FORWARD = """
parameters: {b: 0.5, rho: 0.9}
shocks: {e: {std: 0.01}}
states: {z: rho*z + e}
controls: [p]
equations: ["p = z + b*E[p(+1)]"]
steady_state: {z: 0, p: 0}
"""


def test_a_linear_model_has_its_known_solution():
    found = solved(model=write("m.yaml", FORWARD)).evaluate(z=0.02)["p"]
    assert found == pytest.approx(0.02 / (1 - 0.5 * 0.9), rel=1e-12)


@pytest.mark.parametrize(
    ("parameters", "status", "words"),
    [
        ({"b": 2}, "indeterminate", "many stable solutions"),
        ({"rho": 1.1}, "unstable", "no stable solution"),
        ({"rho": 1}, "unstable", "unit root"),
    ],
)
def test_no_unique_stable_solution_is_said_in_those_terms(parameters, status, words):
    row = gssa_cli.solve(SMALL | {"model": write("m.yaml", FORWARD), "parameters": parameters}).rows[-1]
    assert row["status"] == status and words in row["message"] and row["mean_error"] is None


def test_check_refuses_a_unit_root(gssa):
    ran = gssa("check", "growth", "--set", "parameters.rho=1")
    assert ran.status == 2 and "a has a unit root" in ran.err


@pytest.mark.parametrize("guess", [{}, {"V": -1}, {"V": -1e-12}])
@pytest.mark.parametrize("gamma", [30, 45])
def test_a_tiny_value_function_is_found_with_its_slope(gamma, guess):
    model = yaml.safe_load(GROWTH)
    model["controls"].append("V")
    model["equations"].append("V = c^(1 - gamma)/(1 - gamma) + beta*E[V(+1)]")
    model["steady_state"] |= guess
    model = built(model, gamma=gamma)
    c, slopes = steady(model)["c"], linearized(model).P
    assert steady(model)["V"] == pytest.approx(c ** (1 - gamma) / (1 - gamma) / 0.01, rel=1e-9, abs=0)
    assert slopes[1, 0] == pytest.approx(c**-gamma / 0.99, rel=1e-7, abs=0)  # the envelope condition


@pytest.mark.parametrize("noise", [1e-17, -3e-16])
def test_a_guess_that_is_zero_but_for_rounding(noise):
    model = yaml.safe_load(GROWTH)
    model["states"] |= {"a": "exp(z)", "z": "0.9*z + e"}
    model["controls"].append("gap")
    model["equations"].append("gap = log(a)")
    exact, noisy = (
        linearized(built(model | {"steady_state": model["steady_state"] | {"z": zero, "gap": zero}}))
        for zero in (0, noise)
    )
    assert pytest.approx(exact.P, abs=1e-10) == noisy.P


@pytest.mark.parametrize(("output", "guess"), [("z*k^alpha", 1), ("2*z*k^alpha", 0), ("k^alpha*z^0.7", 0)])
def test_a_state_of_mean_zero_used_as_a_level(output, guess):
    model = {
        "parameters": {"alpha": 0.36, "beta": 0.99, "delta": 0.02},
        "shocks": {"e": {"std": 0.01}},
        "states": {"k": "(1 - delta)*k + y - c", "z": "0.95*z + e"},
        "controls": ["c"],
        "definitions": {"y": output},
        "equations": ["1/c = beta*E[(1 - delta + alpha*y(+1)/k(+1))/c(+1)]"],
        "steady_state": {"k": 40, "c": 3, "z": guess},
    }
    message = why_refused(write("m.yaml", model))
    assert "z is 0 in the steady state, which makes y zero" in message and "exp(z)" in message


def test_a_division_by_zero_is_named():
    equations = [*yaml.safe_load(GROWTH)["equations"], "V = c^(1-gamma)/(1-gamma) + beta*E[V(+1)]"]
    message = why_refused(growth_with(controls=["k_next", "V"], equations=equations))
    assert "divides by zero at gamma = 1" in message and "nan" not in message
    assert "divides by zero at gamma = 1" in why_refused(growth_with(parameters={"x": "2/(gamma - 1)"}))


def test_a_division_by_zero_in_a_report_does_no_harm():
    model = built(yaml.safe_load(GROWTH) | {"reports": {"u": "c^(1-gamma)/(1-gamma)"}})
    assert linearized(model).steady.states[0] == pytest.approx(K)


def test_a_guess_outside_the_domain_names_the_operation():
    model = growth_with(definitions={"c": "sqrt(loss)", "loss": "-k"}, labels={"equation 1": "Euler"})
    message = why_refused(model)
    assert "equation 1 (Euler)" in message and "square root" in message and "loss = -" in message
