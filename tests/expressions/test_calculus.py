"""Derivatives of terms, against differences and closed forms; and the two evaluators against each other."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from gssa_cli.expressions.calculus import derivative, evaluate, gradient, tangents_of, values_of
from gssa_cli.expressions.graph import Graph, compute, differentiate, needed_for
from gssa_cli.expressions.operations import OPERATIONS, calculate
from gssa_cli.expressions.scope import Scope
from gssa_cli.expressions.syntax import term_of, text_of
from gssa_cli.expressions.terms import COMPARISONS, symbol, total

X, Y = symbol("x"), symbol("y")
POINT = {"x": 0.7, "y": 1.3}
FORMS = ["({} + {})", "({} - {})", "({}*{})", "({}/(2 + abs({})))", "(1 + ({})^2)^normcdf({})", "(-{})"]
FORMS += ["max({}, {} + 0.1)", "min({}, {} + 0.1)", "log(1 + exp({}))", "sqrt(1 + normpdf({}))"]
formulas = st.recursive(
    st.sampled_from("xy"),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
    max_leaves=6,
)


@given(formulas)
def test_derivatives_of_each_order_are_the_slopes_of_the_one_before(text):
    term = term_of(text)
    assume(all(evaluate(part.args[0], POINT) for part in term.leaves("abs")))
    for leaf in (X, Y, X):
        above, below = (evaluate(term, POINT | {leaf.name: POINT[leaf.name] + h}) for h in (1e-6, -1e-6))
        slope, term = gradient(term, POINT).get(leaf, 0), derivative(term, leaf)
        assert evaluate(term, POINT) == pytest.approx((above - below) / 2e-6, rel=1e-5, abs=1e-7)
        assert evaluate(term, POINT) == pytest.approx(slope, rel=1e-10, abs=1e-12)


def test_a_high_derivative_is_exact():
    term = term_of("log(x)")
    for _ in range(6):
        term = derivative(term, X)
    assert evaluate(term, POINT) == pytest.approx(-math.factorial(5) / 0.7**6, rel=1e-13)


@pytest.mark.parametrize(
    "text", ["sum(v*x)^2", "mean(w + x)", "(A @ v^2)[2]*A[1, 2]", "w @ exp(v)", "v[1]/sum(v)"]
)
def test_terms_and_the_graph_agree_on_vectors_and_their_derivatives(text):
    A, w, point = np.array([[1.0, 2], [3, 4]]), np.array([0.3, 0.7]), np.array([[0.5], [1.5], [0.7]])
    graph, values = Graph(), {}
    names = {"v": graph.input("state", slice(0, 2), 2), "x": graph.input("state", slice(2, 3), None)}
    node = Scope(graph, today=names | {"w": graph.constant("w", w)}, matrices={"A": A}).node(text)
    compute(needed_for([node]), values, {"state": point[:, None]})
    slopes = differentiate(needed_for([node]), values, {"state": np.eye(3)[:, None]})[node].ravel()
    term = term_of(text_of(term_of(text)))

    def found(at):
        return values_of(term.parts, {"A": A, "w": w[:, None], "v": at[:2], "x": at[2]})

    moves = tangents_of(term.parts, found(point), {symbol("v"): np.eye(3)[:2], X: np.eye(3)[2:]})[term]
    differences = (found(point + 1e-6 * np.eye(3))[term] - found(point - 1e-6 * np.eye(3))[term]) / 2e-6
    assert found(point)[term].item() == pytest.approx(values[node].item())
    assert moves.ravel() == pytest.approx(slopes) == differences.ravel()


@pytest.mark.parametrize("op", [*COMPARISONS, "min", "max", "sign", "abs"])
def test_what_is_undefined_stays_so(op):
    assert np.isnan(calculate(op, *[np.nan, 1.0][: OPERATIONS[op].arguments]))


def test_an_infinite_slope_spoils_only_its_own_direction():
    term = term_of("sqrt(x) + 2*y")
    found = values_of(term.parts, {"x": 0, "y": 1})
    assert tangents_of(term.parts, found, dict(zip((X, Y), np.eye(2), strict=True)))[term].tolist() == [
        np.inf,
        2,
    ]


def test_a_long_sum_can_be_sent_to_another_process():
    term = total((symbol(f"x{row}"), False) for row in range(1500))
    assert pickle.loads(pickle.dumps(term)) is term
