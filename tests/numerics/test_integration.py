import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gssa_cli.model.shocks import Discrete, Shocks
from gssa_cli.numerics.integration import Rule, semidefinite_cholesky
from gssa_cli.simulation.nodes import nodes_for
from gssa_cli.simulation.paths import Stream
from gssa_cli.support.errors import InputError


def covariance(count, seed):
    root = np.random.default_rng(seed).normal(size=(count, count + 2))
    return root @ root.T / count


def normal_moment(sigma, indices):
    """By Isserlis's theorem: the sum over all ways to pair the indices."""
    if not indices:
        return 1.0
    first, *rest = indices
    return sum(sigma[first, j] * normal_moment(sigma, rest[:i] + rest[i + 1 :]) for i, j in enumerate(rest))


def moment_errors(rule, sigma, order):
    nodes, weights = Shocks(semidefinite_cholesky(sigma), ()).quadrature(Rule.parse(rule))
    return [
        abs(nodes[list(indices)].prod(axis=0) @ weights - normal_moment(sigma, indices))
        for indices in itertools.combinations_with_replacement(range(len(sigma)), order)
    ]


@pytest.mark.parametrize(("rule", "exact"), [("Q(1)", 1), ("Q(2)", 3), ("Q(3)", 5), ("M1", 3), ("M2", 5)])
@pytest.mark.parametrize("count", [1, 2, 4, 6])
def test_a_rule_is_exact_up_to_its_degree_and_no_further(rule, exact, count):
    sigma = covariance(count, seed=count)
    assert max(max(moment_errors(rule, sigma, order)) for order in range(exact + 1)) < 1e-11
    assert max(moment_errors(rule, sigma, exact + 1)) > 1e-6


def test_monte_carlo_has_the_covariance_and_repeats_in_any_blocks():
    sigma = covariance(3, seed=0)
    nodes = nodes_for(
        Rule("MC", 400), Shocks(semidefinite_cholesky(sigma), ()), None, 0, Stream.SOLVING_NODES
    )

    whole = nodes.at(slice(0, 500), None).shocks
    assert np.cov(whole.reshape(3, -1)) == pytest.approx(sigma, abs=0.02)
    assert nodes.at(slice(256, 500), None).shocks == pytest.approx(whole[:, :, 256:], abs=1e-14)
    assert not np.allclose(whole[:, :, 0], whole[:, :, 1])


def test_a_discrete_shock_is_integrated_exactly_and_drawn_by_quantile():
    shocks = Shocks(np.diag([2.0, 0]), (Discrete(1, np.array([-10.0, 0]), np.array([0.02, 0.98])),))
    nodes, weights = shocks.quadrature(Rule("Q", 10))
    assert len(weights) == 20
    assert (nodes[0] ** 2 * nodes[1]) @ weights == pytest.approx(4 * -0.2)
    assert shocks.from_normals(np.array([[1.0, 1], [-2.06, -2.05]])).tolist() == [[2, 2], [-10, 0]]


@given(st.integers(1, 6), st.integers(1, 6), st.integers(0, 99))
def test_the_factor_of_a_singular_correlation(count, rank, seed):
    root = np.random.default_rng(seed).normal(size=(count, rank))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    factor = semidefinite_cholesky(root @ root.T)
    assert factor @ factor.T == pytest.approx(root @ root.T, abs=1e-7)
    assert not np.triu(factor, 1).any()


def test_correlations_that_contradict_each_other():
    with pytest.raises(InputError, match="contradict"):
        semidefinite_cholesky(np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]))


def test_a_count_of_nodes_for_each_normal_shock():
    """The second shock is discrete and takes no count; the third is silent, and its count is idle."""
    shocks = Shocks(np.diag([1.0, 0, 0, 1]), (Discrete(1, np.array([0.0, 1]), np.array([0.5, 0.5])),))
    rule = Rule.parse("q(2, 7, 4)")
    nodes, weights = shocks.quadrature(rule)
    assert (str(rule), rule.exact_degree, shocks.node_count(rule), len(weights)) == ("Q(2,7,4)", 3, 16, 16)
    assert nodes**4 @ weights == pytest.approx([1, 0.5, 0, 3])
    with pytest.raises(InputError, match="2 counts, but the model has 3 normal"):
        shocks.node_count(Rule.parse("Q(3,5)"))


@pytest.mark.parametrize("text", ["Q(3,0)", "Q(3,-5)", "MC(3,5)", "M(1,2)", "Q(3,)"])
def test_faulty_counts_are_refused(text):
    with pytest.raises(InputError, match=r"Q\(3,5\)"):
        Rule.parse(text)
