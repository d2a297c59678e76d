from pathlib import Path

import numpy as np
import pytest
from support import SMALL, growth_with, solved, write

import gssa_cli


@pytest.fixture
def labelled():
    sections = {"labels": {"c": "Consumption, $", "k": "Capital"}, "units": {"k": "tons"}}
    return solved(model=growth_with(reports={"one": "1 + 0*c"}, **sections))


def test_a_policy_is_labelled_marked_and_told_apart_without_colour(labelled):
    figure = gssa_cli.plot(labelled)
    assert [axes.get_title() for axes in figure.axes] == ["k_next", "Consumption, $"]  # `one` would be flat
    axes = figure.axes[1]
    *lines, mark = axes.lines
    assert axes.get_xlabel() == "Capital (tons)" and len({line.get_linestyle() for line in lines}) == 3
    assert mark.get_xydata()[0] == pytest.approx([labelled.steady_state[name] for name in ("k", "c")])
    assert lines[1].get_ydata() == pytest.approx(labelled.evaluate(k=lines[1].get_xdata(), a=1)["c"])


def test_the_user_chooses_the_other_states_the_title_and_the_size(growth):
    figure = gssa_cli.plot(
        growth, variables=["c"], states=["a"], at={"k": [47, 49]}, title="", width=4, font_size=7
    )
    line = figure.axes[0].lines[1]
    assert line.get_ydata() == pytest.approx(growth.evaluate(k=49, a=line.get_xdata())["c"])
    assert (figure.get_suptitle(), figure.get_figwidth(), figure.axes[0].title.get_fontsize()) == ("", 4, 7)
    assert gssa_cli.plot(growth, "degrees", title="Mine").get_suptitle() == "Mine"


def test_responses_beside_the_linear_ones_with_a_band(growth):
    options = {"variables": ["c"], "periods": 5, "pairs": 20, "size": -3}
    axes = gssa_cli.plot(growth, "irf", against="linear", bands=80, **options).axes[0]
    for line, solution in zip(axes.lines[1:], (growth, growth.linear), strict=True):
        assert line.get_ydata() == pytest.approx(solution.irf(**options)["c"])
    highest = axes.collections[0].get_paths()[0].vertices[:, 1].max()
    assert highest == pytest.approx(growth.irf(quantile=0.9, **options)["c"].max())


def test_every_variable_that_is_named_is_drawn():
    reports = {f"r{power}": f"c^{power}" for power in range(1, 15)}
    figure = gssa_cli.plot(
        solved(model=growth_with(reports=reports)), "irf", variables=list(reports), pairs=2
    )
    assert [axes.get_title() for axes in figure.axes] == list(reports)


def test_when_no_state_moves_there_is_a_message(gssa, refusal):
    model = {
        "shocks": {"e": {"std": 0.1}},
        "states": {"x": "0.5*x + 1e-30*e"},
        "controls": ["p"],
        "equations": ["p = 1 + x"],
    }
    assert gssa("run", write("s.yaml", SMALL | {"model": write("m.yaml", model)})).status == 0
    assert "No state moves" in refusal("plot", "results/s")


def test_moments_against_a_swept_parameter(gssa):
    spec = SMALL | {
        "moments": {"spread": "std(log(a))"},
        "sweep": {"seed": [0, 1], "parameters.sigma": [0.02, 0.01]},
    }
    swept = gssa_cli.sweep(spec, "out", jobs=1)
    axes = gssa_cli.plot(swept, where={"seed": 1}).axes[0]
    sigma, spread = axes.lines[0].get_data()
    assert (axes.get_xlabel(), list(sigma)) == ("sigma", [0.01, 0.02])
    assert spread == pytest.approx(np.array(sigma) / np.sqrt(1 - 0.95**2), rel=0.05)
    assert gssa("plot", "out").status == 0 and Path("moments.png").exists()
    lines = gssa("table", "out", "--where", "seed=1").out.splitlines()
    assert lines[0].split() == ["sigma", "spread", "error"]
    assert float(lines[2].split()[1]) == pytest.approx(spread[1], abs=1e-4)


def test_options_that_do_not_fit(growth):
    with pytest.warns(gssa_cli.GssaWarning, match="`shock` has no effect"):
        gssa_cli.plot(growth, "degrees", shock="e")
    for options, words in [
        ({"varables": ["c"]}, "Did you mean 'variables'"),
        ({"kind": "cost"}, "needs a sweep"),
        ({"width": 1e9}, "from 1 to 50 inches"),
        ({"at": {"k": 48}, "states": ["k"]}, "runs along the axis"),
        ({"kind": "ergodic", "against": "linear"}, "not with ergodic"),
    ]:
        with pytest.raises(gssa_cli.GssaError, match=words):
            gssa_cli.plot(growth, **options)
