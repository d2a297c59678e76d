from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import polynomial

from gssa_cli.numerics.basis import Basis, monomials

VANDERMONDE = {
    "ordinary": polynomial.polynomial.polyvander,
    "hermite": polynomial.hermite_e.hermevander,
    "chebyshev": polynomial.chebyshev.chebvander,
    "legendre": polynomial.legendre.legvander,
}


def basis_for(family, degree, states):
    return Basis.for_sample(family, degree, False, states, np.outer([-np.inf, np.inf], np.ones(len(states))))


@given(st.sampled_from(list(VANDERMONDE)), st.integers(1, 4), st.integers(1, 6), st.integers(0, 99))
def test_terms_are_products_of_numpys_polynomials(family, count, degree, seed):
    states = np.random.default_rng(seed).uniform(1, 3, (count, 20))
    basis = basis_for(family, degree, states)
    tables = VANDERMONDE[family]((states - basis.centre[:, None]) / basis.width[:, None], degree)
    expected = [
        np.prod([tables[i, :, term.count(i)] for i in range(count)], axis=0)
        for term in monomials(count, degree)
    ]
    assert len(expected) == comb(count + degree, degree)
    assert pytest.approx(np.array(expected), abs=1e-10) == basis.design(states).T


def test_each_family_scales_the_states_its_own_way():
    states = np.random.default_rng(0).lognormal(size=(1, 50))
    z = {family: basis_for(family, 1, states).design(states)[:, 1] for family in VANDERMONDE}
    assert z["ordinary"].tolist() == states[0].tolist()
    assert (z["hermite"].mean(), z["hermite"].std(ddof=1)) == pytest.approx((0, 1))
    assert (z["chebyshev"].min(), z["legendre"].max()) == pytest.approx((-1, 1))
