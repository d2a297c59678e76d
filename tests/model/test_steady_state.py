import itertools

import pytest
import yaml
from support import ROOT, SMALL, growth_with, solved, write

import gssa_cli

K = (0.36 / (1 / 0.99 - 0.98)) ** (1 / 0.64)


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


def test_no_steady_state_names_the_worst_equation(refusal):
    message = refusal("check", growth_with(equations=["1 = E[2 + c(+1)^2]"]))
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
