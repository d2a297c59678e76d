"""The graph rearranges sums, products and expectations. Its values must equal those of plain NumPy."""

import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

from gssa_cli.expressions.graph import Graph, compute, needed_for
from gssa_cli.expressions.scope import Scope
from gssa_cli.support.errors import InputError

RANDOM = np.random.default_rng(0)
WEIGHTS = np.array([0.1, 0.2, 0.3, 0.4])[:, None]
MATRIX = RANDOM.uniform(-1, 1, (3, 3))
# Axes are (rows, integration nodes, points). Row 0 is a scalar, and rows 1 to 3 are a vector.
INPUTS = {
    kind: RANDOM.uniform(0.5, 1.5, (4, nodes, 2)) for kind, nodes in (("state", 1), ("shock", 4), ("next", 4))
}
NAMES = {"state": "sS", "shock": "eZ", "next": "xX"}
PLAIN = {
    **{scalar: INPUTS[kind][:1] for kind, (scalar, _) in NAMES.items()},
    **{vector: INPUTS[kind][1:] for kind, (_, vector) in NAMES.items()},
    "p": np.full((1, 1, 1), 0.7),
    "P": np.array([0.3, 1.1, 2.0]).reshape(3, 1, 1),
    "abs": np.abs,
    "max": np.maximum,
    "min": np.minimum,
    "normcdf": stats.norm.cdf,
    "normpdf": stats.norm.pdf,
    "sum": lambda x: x.sum(axis=0, keepdims=True),
    "mean": lambda x: x.mean(axis=0, keepdims=True),
    "times_A": lambda x: np.einsum("ij,jnp->inp", MATRIX, x),
}


def scope():
    graph = Graph()
    names = {"p": graph.constant("p", 0.7), "P": graph.constant("P", PLAIN["P"].ravel())}
    for kind, (scalar, vector) in NAMES.items():
        names |= {scalar: graph.input(kind, slice(0, 1), None), vector: graph.input(kind, slice(1, 4), 3)}
    return Scope(graph, today=names, ahead={}, matrices={"A": MATRIX})


def by_graph(text):
    names, values = scope(), {}
    target = names.node(text)
    for node in needed_for([target]):
        compute([node], values, INPUTS)
        if node.op == "expect":
            values[node] = (WEIGHTS * values[node]).sum(axis=1, keepdims=True)
    return values[target]


def by_numpy(text):
    return eval(re.sub(r"\[(\d)\]", r"[\1 - 1:\1]", text.replace("A @ ", "times_A")), dict(PLAIN))


FORMS = [
    *["({} + {})", "({} - {})", "({} * {})"] * 3,
    *["({} / (p + abs({})))", "(-{})", "max({}, {})", "min({}, {})", "normcdf({})", "normpdf({})"],
    *["sum({})", "mean({})"] * 2,
    *["({})[2]", "(A @ ({}))"],
]
formulas = st.recursive(
    st.sampled_from("sSeZxXpP"),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
    max_leaves=14,
)


@settings(max_examples=400)
@given(formulas)
def test_rewrites_keep_the_value_and_the_expectation(text):
    try:
        found = by_graph(text)
    except InputError as error:
        assume(not re.search("vector|scalar", str(error)))
        raise
    plain = by_numpy(text)
    assert np.allclose(found, plain, rtol=1e-11, atol=1e-11)
    assert np.allclose(by_graph(f"E[{text}]"), (WEIGHTS * plain).sum(axis=1, keepdims=True), atol=1e-11)


@pytest.mark.parametrize(
    "text",
    [
        "x*(S + X)",
        "(S + Z)*e*s",
        "sum(s + X)",
        "sum(X - e)",
        "sum(S*x*Z)",
        "mean(x*(P + X))/s",
        "(X*S)[3]*e/s",
    ],
)
def test_each_rewrite_of_an_expectation(text):
    assert by_graph(f"E[{text}]") == pytest.approx((WEIGHTS * by_numpy(text)).sum(axis=1, keepdims=True))


def test_a_long_sum_of_tomorrows_controls_is_one_input():
    graph = Graph()
    names = {f"x{row}": graph.input("next", slice(row, row + 1), None) for row in range(14)}
    text = "3*(" + " ".join(f"- x{row} + x{row}^2" for row in range(13, 1, -1)) + " + x0 - x5)"
    target, values, x = Scope(graph, today=names).node(text), {}, RANDOM.uniform(size=(14, 1, 1))
    compute(needed_for([target]), values, {"next": x})
    assert [node.value for node in values if node.op == "next_sum"] == [slice(2, 14)]
    assert values[target].item() == pytest.approx(3 * ((x[2:] ** 2 - x[2:]).sum() + (x[0] - x[5]).item()))
