"""States that output hides are set through the names that a file's author knows."""

import numpy as np
import pytest
from dynare_files import edited
from support import write

import gssa_cli
from gssa_cli.support.errors import InputError

RULE = edited(
    *("var c k z;", "var c k z r;", "varexo e", "varexo e u", "var e;", "var u = 0.0001; var e;"),
    *("c + k =", "r = 0.5*r(-1) + c + u; c + k + 0.01*c*(r + c*(c(-1) + k(-2) + k(-3))) ="),
)


def solved(model, **keys):
    return gssa_cli.solve(
        {"model": model, "solver": "perturbation", "degree": 2, "test": {"T": 100}} | keys
    ).solution


def test_a_dynare_solution_evaluates_its_own_records_and_its_lags():
    solution = solved(write("m.mod", RULE))
    path = solution.simulate(8, variables=["c", "k", "z", "r", "e", "u"])
    for record in (solution.simulate(8), solution.stochastic_steady_state):
        np.testing.assert_allclose(solution.evaluate(**record)["c"], record["c"], rtol=1e-9)
    lags = {f"{name}(-{lag})": path[name][5 - lag] for name, lag in [("c", 1), ("r", 1), ("z", 1)]}
    lags |= {f"k(-{lag})": path["k"][5 - lag] for lag in (1, 2, 3)} | {"e": path["e"][5], "u": path["u"][5]}
    assert solution.evaluate(**lags)["r"] == pytest.approx(path["r"][5], rel=1e-12)
    with pytest.raises(InputError, match=r"give k\(-3\) too|have none"):
        solution.evaluate(**{name: value for name, value in lags.items() if name != "k(-3)"})


@pytest.mark.parametrize("drift", [0, 0.01])
def test_a_model_file_with_a_random_walk_keeps_its_states(drift):
    model = {
        "parameters": {"alpha": 0.36, "beta": 0.96, "g": drift},
        "shocks": {"e": {"std": 0.01}},
        "states": {"k": "y - c", "a": "a*exp(g + e)"},
        "controls": ["c"],
        "definitions": {"y": "a*k^alpha"},
        "equations": ["1/c = beta*E[alpha*y(+1)/k(+1)/c(+1)]"],
        "steady_state": {"k": 0.2, "c": 0.4},
    }
    solution = solved(write("m.yaml", model))
    path = solution.simulate(50)
    assert list(path) == ["k", "a", "c", "y"] and np.std(np.diff(np.log(path["a"]))) > 0.005
    np.testing.assert_allclose(path["k"][1:], 0.36 * 0.96 * path["y"][:-1], rtol=1e-4)
    assert solution.evaluate(k=0.56, a=2)["c"] == pytest.approx((1 - 0.36 * 0.96) * 2 * 0.56**0.36, rel=1e-4)
