"""The endogenous grid references solve the equations of the model files that they are compared with."""

import endogenous_grid
import numpy as np
import pytest
from building import built
from support import ROOT


@pytest.mark.parametrize(
    ("name", "low", "high"), [("precautionary_saving", -0.5, 3), ("overborrowing", -0.97, -0.6)]
)
def test_a_reference_meets_the_euler_equation_and_the_limit(name, low, high):
    file = name.replace("_", "-")
    path = ROOT / f"configs/examples/{file}-model.yaml"
    model = built(path.read_text(encoding="utf-8"))
    z, transition = model.chain.values[0], model.chain.transition
    consumption = getattr(endogenous_grid, name)(np.exp(z), transition)
    R = model.parameters.get("R") or 1 + model.parameters["r"]

    def controls(b, state):
        return np.array([np.exp(z[state]) + R * b - consumption(b, state), 0 * b])

    b, state = np.tile(np.linspace(low, high, 200), len(z)), np.repeat(range(len(z)), 200)
    states, today = np.array([b, z[state]]), controls(b, state)
    euler, [limit] = model.equations[0], model.complementarities
    expected = 0
    for following, probability in enumerate(transition[state].T):
        tomorrow = {"shock": z[[[following]]], "next": controls(today[0], following)}
        left, right, slack = model.without_risk(
            [euler.left, euler.right, limit.second], states, today, **tomorrow
        )
        expected += probability * right
    multiplier = 1 - expected / left
    assert np.abs(np.minimum(multiplier, slack)).mean() < 1e-6
    assert np.abs(np.minimum(multiplier, slack)).max() < 3e-4
    assert (multiplier > 0.01).any() and (slack > 0.01).any()
