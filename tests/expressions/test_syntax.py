import math
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gssa_cli.expressions.graph import Graph
from gssa_cli.expressions.scope import Scope
from gssa_cli.expressions.syntax import sides_of, term_of
from gssa_cli.support.errors import InputError


def value(text):
    return Scope(Graph()).value(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*3^2", 18),
        ("-2^2", -4),
        ("2^-2", 0.25),
        ("2^3^2", 512),
        ("2**3**2", 512),
        ("8/4/2", 1),
        ("8 - 4 - 2", 2),
        ("2^-1*4", 2),
        ("−2 × 3", -6),
        ("1e-5 + 1.0e5 + -.5 + 10_000", 109_999.50001),
        ("min(3, 1, 2) + max(-1, abs(-4))", 5),
        ("exp(log(sqrt(9)))", 3),
        ("sum(linspace(1, 3, 3)) + mean(linspace(0, 1, 5))", 6.5),
        ("(1 + 1 > 1) + 2*(1 >= 1) + 4*(1 < 1) + 8*(1 <= 1) + 16*(2 == 2) + 32*(2 != 2)", 27),
        ("sign(-3) + 10*sign(0) + 100*sign(2)", 99),
        ("normcdf(0) + normpdf(1)", 0.5 + math.exp(-0.5) / math.sqrt(2 * math.pi)),
        ("-linspace(1, 5, 3)[1 + 1]^2", -9),
    ],
)
def test_arithmetic(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("k(-1)", "k_lag: k"),
        ("E[c(+2)]", "the only date allowed"),
        ("c(+1)", "E[c(+1)]"),
        ("E(c)", "square brackets"),
        ("E[E[c(+1)]]", "inside E[...]"),
        ("ln(2*x)", "Did you mean 'log'"),
        ("__import__('os')", "not a function"),
        ("a.b", "found '.'"),
        ("0,99", "takes a point"),
        ("1 < x < 2", "(a < b)*(b < c)"),
        ("(2*A) @ z", "matrix's name"),
        ("1%", "0.01"),
        ("2 x", "expected an operator"),
        ("1e999", "too large"),
        ("exp(1, 2)", "takes 1 argument"),
        ("(" * 9000 + "1" + ")" * 9000, "limit of 100"),
        ("(" * 10_000 + "1" + ")" * 10_000, "limit of 20,000"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals_show_the_accepted_form(text, advice):
    with pytest.raises(InputError) as refused:
        term_of(text)
    assert advice in str(refused.value) and len(str(refused.value)) < 300


@pytest.mark.parametrize("text", ["c", "c == 1", "c >= 0", "a = b = c"])
def test_an_equation_has_one_equals_sign(text):
    with pytest.raises(InputError, match="left = right"):
        sides_of(text)


sums = st.recursive(
    st.integers(1, 9).map("{}.5".format),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "*-"]), inner).map("".join)
        | inner.map("({})".format)
        | inner.map("({})**2".format)
    ),
    max_leaves=10,
)


@given(sums)
def test_precedence_is_pythons(text):
    with suppress(ZeroDivisionError, OverflowError):
        expected = eval(text)
        assert value(text) == pytest.approx(expected, rel=1e-12)


PIECES = [
    *"()[],+-*/^.=_' 019eEx²٣",
    "**",
    "E[",
    "(+1)",
    "exp(",
    "min(",
    "sum(",
    "linspace(",
    ">",
    "<=",
    "@",
    "[1]",
    "1e308",
]


@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join) | st.text())
def test_any_text_gives_a_number_or_our_error(text):
    with suppress(InputError):
        assert all(map(math.isfinite, value(text).ravel()))
