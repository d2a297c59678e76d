"""One model gets one answer, however it is written."""

import numpy as np
import pytest
from endogenous_grid import precautionary_saving
from markov_chains import rouwenhorst
from small_models import EXAMPLES, HARD, log_error, solve

from benchmarks.dependability import respelled
from gssa_cli.numerics.parallel import numerical_work

EMPLOYMENT = np.array([0.15, 1.1]), np.array([[0.4, 0.6], [0.04445, 0.95555]])


@pytest.mark.parametrize(
    ("path", "forms"),
    [
        (EXAMPLES / "investment-floor-model.yaml", {"order", "units", "min", "max"}),
        (HARD / "habit-premium.yaml", {"order", "units", "logs"}),
    ],
    ids=["a constraint", "smooth"],
)
def test_respellings_agree_within_the_policy_error(path, forms):
    keys = {"degree": 2, "test": {"T": 1000}}
    with numerical_work():
        found = respelled(solve(path, **keys).solution, keys)
    assert forms <= set(found) and not any(found.values()), found


@pytest.mark.parametrize("condition", ["lam >= 0 _|_ kp >= 0", "0 = min(1e4*lam, kp)"])
def test_a_saver_whose_wealth_ranges_widely_matches_endogenous_grid_points(condition):
    model = (HARD / "saver.yaml").read_text(encoding="utf-8").replace("lam >= 0 _|_ kp >= 0", condition)
    path = solve(model).solution.simulate(5000)
    consumption = precautionary_saving(2.38 * EMPLOYMENT[0], EMPLOYMENT[1], 0.99, 1, 1.0098, 0, 300, 2000)
    assert log_error(path["c"], consumption(path["k"], (path["e"] > 1) * 1)) < -4


def test_the_textbook_household_matches_endogenous_grid_points():
    path = solve(HARD / "aiyagari.yaml").solution.simulate(5000)
    z, transition = rouwenhorst(0.9, 0.0872, 7)
    consumption = precautionary_saving(np.exp(z), transition, 0.96, 3, 1.035, 0, 100, 1500)
    assert log_error(path["c"], consumption(path["k"], np.abs(path["z"][:, None] - z).argmin(axis=1))) < -4


def test_generations_save_their_known_shares_of_wealth():
    path = solve(HARD / "generations.yaml").solution.simulate(500)
    for age in range(2, 6):
        share = (0.7 - 0.7 ** (7 - age)) / (1 - 0.7 ** (7 - age))
        assert path[f"s{age}"] == pytest.approx(share * path["R"] * path[f"k{age}"], rel=1e-5)
