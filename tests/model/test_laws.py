"""Probabilities that depend on today's variables, and laws of motion that use next period's."""

import numpy as np
import pytest

import gssa_cli
from gssa_cli.simulation.paths import paths_under
from gssa_cli.simulation.shocks import ShockPath
from gssa_cli.solution.solution import economy_of
from gssa_cli.support.errors import InputError

ALPHA, BETA = 0.36, 0.95
SMALL = {"T": 3000, "test": {"T": 1000}}


def economy(risk, law):
    """Brock and Mirman's, whose saving rate is αβ whatever the risk. q is the price of a claim on a slump."""
    return {
        "parameters": {"alpha": ALPHA, "beta": BETA},
        "states": {"k": "k_next", "z": "0.8*z + e"} | law,
        "controls": ["k_next", "q"],
        "definitions": {"y": "exp(z - 0.1*d)*k^alpha", "c": "y - k_next", "p": "1/(1 + exp(20*k_next - 2))"},
        "equations": ["1 = beta*E[alpha*y(+1)/k(+1)*c/c(+1)]", "q = E[beta*d(+1) + 1]"],
        "steady_state": {"k": 0.19, "z": 0},
        "shocks": {"e": {"std": 0.02}},
    } | risk


SHOCK = {"shocks": {"e": {"std": 0.02}, "u": {"values": [1, 0], "probabilities": ["p", "1 - p"]}}}
CHAIN = {"chains": [{"values": {"d": [0, 1]}, "transition": [["1 - p", "p"], ["0.5 - p", "0.5 + p"]]}]}
OTHER = {"values": {"x": [0, 1]}, "transition": [[0.7, 0.3], [0.4, 0.6]]}
MODELS = {
    "shock": (economy(SHOCK, {"d": "u"}), 0),
    "chain": (economy(CHAIN, {}), 0.5),
    "two chains": (economy({"chains": [OTHER, *CHAIN["chains"]]}, {}), 0.5),
}


@pytest.mark.parametrize("kind", MODELS)
def test_expectations_and_simulations_follow_the_probabilities(kind, tmp_path):
    model, persistence = MODELS[kind]
    gssa_cli.solve({"model": model} | SMALL).solution.save(tmp_path / "s.json")
    solution = gssa_cli.load(tmp_path / "s.json")
    path = solution.simulate(20_000, burn_in=5, seed=1)
    probability = 1 / (1 + np.exp(20 * path["k_next"] - 2)) + persistence * path["d"]
    assert np.allclose(path["k_next"], ALPHA * BETA * path["y"], rtol=1e-5)
    assert np.allclose(path["q"], 1 + BETA * probability, atol=1e-3)
    surprise = path["d"][1:] - probability[:-1]
    for instrument in (np.ones(len(surprise)), path["p"][:-1] - path["p"].mean()):
        assert abs(np.mean(surprise * instrument)) < 4 * np.std(surprise * instrument) / np.sqrt(
            len(surprise)
        )
    assert (
        abs(np.mean((path["d"][1:] - persistence * path["d"][:-1]) * instrument)) > 1e-4
    )  # the test has power
    assert solution.irf("e", size=4, periods=3, pairs=300)["d"][1] < -0.01


def test_a_varying_shock_is_drawn_at_its_quantile_unless_it_is_forced():
    solved = economy_of(gssa_cli.solve({"model": MODELS["shock"][0]} | SMALL).solution)
    model, found = solved.model, solved.approximation
    shock_path = ShockPath.drawn(model, np.random.default_rng(0).standard_normal((2, 500)))
    shock_path.force_shock(model, 1, slice(0, 5), 1.0)
    path = paths_under(model, found.steady.states, shock_path, found.policy)
    calm = 1 - 1 / (1 + np.exp(20 * path.controls[0] - 2))
    expected = np.r_[np.ones(5), (shock_path.uniforms[0, :, 0] > calm)[5:-1]]
    assert path.states[model.states.rows["d"]][0, 1:].tolist() == expected.tolist()


def test_probabilities_must_be_a_distribution():
    def with_probabilities(*formulas):
        shocks = SHOCK["shocks"] | {"u": {"values": [1, 0], "probabilities": list(formulas)}}
        return {"model": MODELS["shock"][0] | {"shocks": shocks}, "degree": 1} | SMALL

    with pytest.raises(InputError, match=r"shocks.u: .*add up to 1"):
        gssa_cli.check(with_probabilities("p", "0.9"))
    row = gssa_cli.solve(with_probabilities("0.05 + 2*z", "0.95 - 2*z")).rows[-1]
    assert row["status"] != "solved" and "must lie in [0, 1]" in row["message"]
    with pytest.raises(InputError, match="constant probabilities"):
        gssa_cli.solve(with_probabilities("p", "1 - p") | {"solver": "perturbation"})


@pytest.mark.parametrize("payoff", ["price(+1)", "price(+1) + 0.01*(w(+1) - 20)"])
def test_a_law_holds_for_each_draw(payoff):
    """An investor with log utility consumes 1 - β of wealth, whatever the price of a tree does."""
    model = {
        "parameters": {"beta": BETA},
        "shocks": {"e": {"std": 0.01}},
        "states": {"z": "0.5*z + e", "w": f"(w - c)/price*({payoff} + exp(z(+1)))"},
        "controls": ["c", "price"],
        "equations": [f"1 = beta*E[c/c(+1)*({payoff} + exp(z(+1)))/price]", "price = sqrt(19*(w - c))"],
        "steady_state": {"z": 0, "w": 20, "c": 1, "price": 19},
    }
    solution = gssa_cli.solve({"model": model} | SMALL).solution
    path = solution.simulate(500)
    w, c, price, z = (path[name] for name in ("w", "c", "price", "z"))
    gain = price[1:] + 0.01 * (w[1:] - 20) * ("w" in payoff) + np.exp(z[1:])
    assert w[1:] == pytest.approx((w - c)[:-1] / price[:-1] * gain, rel=1e-6)
    assert c == pytest.approx((1 - BETA) * w, rel=1e-5)
    assert solution.evaluate(w=w[::50], z=z[::50])["price"] == pytest.approx(price[::50], rel=1e-6)
    assert solution.simulate(1, start={"w": 19.9})["w"] == pytest.approx([19.9])
