import pytest
from support import csv_rows, write

import gssa_cli
from gssa_cli.solution import welfare
from gssa_cli.solvers.economy import Economy, SampleSizes

# A rule saves the share s of output. From any start, s = αβ is best with log utility,
# while steady consumption is highest at s = α. The rule also smooths x, which explodes if phi exceeds 1.5.
SAVING = """
parameters: {alpha: 0.36, beta: 0.8, s: 0.3, phi: 0, idle: 0}
shocks:
  e: {std: 0.01}
states:
  k: s*y
  z: e
  w: x + e
controls: [x]
definitions:
  y: exp(z)*k^alpha
  c: (1 - s)*y
equations:
  - x = (0.5 - phi)*w + 0*idle
steady_state: {k: 0.2, z: 0, w: 0, x: 0}
"""


@pytest.fixture
def spec(monkeypatch):
    monkeypatch.setattr(Economy, "sample_sizes", SampleSizes(2000))
    monkeypatch.setattr(welfare, "POINTS", 500)
    monkeypatch.setattr(welfare, "ERGODIC_PERIODS", 200)
    preferences = {"utility": "log(c)", "discount": "beta", "consumption": "c"}
    small = {"solver": "perturbation", "degree": 1, "T": 1000, "test": {"T": 200}}
    return small | {"model": write("m.yaml", SAVING), "welfare": preferences}


def test_the_best_rule_counts_the_transition(spec):
    found = gssa_cli.optimize(spec | {"optimize": {"parameters": {"s": [0.25, 0.4]}, "maximize": "welfare"}})
    assert found.parameters["s"] == pytest.approx(0.36 * 0.8, abs=2e-4)
    assert found.welfare.gain_over > 0 and found.value > found.own_value


def test_a_loss_is_minimized_past_failures(spec, gssa):
    write("rule.yaml", spec | {"optimize": {"parameters": {"phi": [-1, 3]}, "minimize": "var(x)"}})
    ran = gssa("optimize", "rule.yaml", "--jobs", 1, "--out", "out", "--csv", "trials.csv")
    assert ran.status == 0 and "The model failed in" in ran.err
    assert gssa_cli.load("out").spec["parameters.phi"] == pytest.approx(0.5, abs=3e-3)
    assert "" in [row["var(x)"] for row in csv_rows("trials.csv")]


def test_a_bound_and_an_idle_parameter_are_reported(spec):
    section = {"parameters": {"phi": [0, 0.3], "idle": [-1, 1]}, "minimize": "var(x)"}
    with pytest.warns(gssa_cli.GssaWarning) as caught:
        assert gssa_cli.optimize(spec | {"optimize": section}).parameters["phi"] == 0.3
    assert [str(warning.message).split(":")[0][:22] for warning in caught] == [
        "phi is at its bound, t",
        "idle is not identified",
    ]


@pytest.mark.parametrize(
    ("section", "words"),
    [
        (None, "no `optimize` section"),
        ({"parameters": {"s": [0, 1]}}, "either `maximize` or `minimize`"),
        ({"parameters": {"s": [0, 1]}, "minimize": "var(cc)"}, "optimize.minimize.*Did you mean 'c'"),
        ({"parameters": {"s": [0, 1]}, "maximize": "welfare"}, "needs a section such as welfare"),
    ],
)
def test_a_bad_section_is_refused(section, words, spec):
    with pytest.raises(gssa_cli.GssaError, match=words):
        gssa_cli.optimize(spec | {"optimize": section, "welfare": None})
