import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse import csgraph

from gssa_cli.model.matrices import matched_rows, triangular_blocks
from gssa_cli.numerics import linalg
from gssa_cli.numerics.anderson import Anderson
from gssa_cli.numerics.parallel import gram, numerical_work, product
from gssa_cli.numerics.regression.design import LARGE, cholesky, invert_triangle
from gssa_cli.numerics.sylvester import Sylvester


@given(st.integers(1, 6), st.integers(1, 5), st.integers(0, 999))
def test_the_sylvester_equation_holds(n, m, seed):
    random = np.random.default_rng(seed)
    M, C, G = random.normal(size=(n, n)) / n, random.normal(size=(m, m)), random.normal(size=(n, m))
    A = 4 * np.eye(m) + random.normal(size=(m, m)) / m
    E = Sylvester(np.ones(n), M, A, C).solve(G)
    assert pytest.approx(G, abs=1e-5) == E @ A.T + M @ E @ C.T


def test_anderson_mixing_solves_a_linear_problem_on_which_plain_steps_diverge():
    A, x, mixer = np.diag([3.0, -2, 0.5]), np.zeros(3), Anderson(memory=4)
    for _ in range(5):
        step = 1 - A @ x
        x = mixer.mix(x + step, step)
    assert x == pytest.approx([1 / 3, -1 / 2, 2])


def test_anderson_mixing_starts_afresh_when_its_coordinates_change():
    mixer = Anderson(memory=4)
    mixer.mix(np.zeros(3), np.ones(3))
    assert mixer.mix(np.ones(3), np.ones(2)).tolist() == [1, 1, 1]


def test_the_tiled_cholesky_factor_is_lapacks_with_any_threads():
    X = np.random.default_rng(0).normal(size=(1200, LARGE + 30))
    matrix, inverses = X.T @ X, []
    for threads in (1, 2):
        with numerical_work(threads):
            inverses.append(invert_triangle(cholesky(matrix)))
    assert np.array_equal(*inverses)
    assert np.abs(np.linalg.cholesky(matrix).T @ inverses[0] - np.eye(len(matrix))).max() < 1e-11
    assert cholesky(matrix - 100 * np.eye(len(matrix))) is None


def test_threads_do_not_change_a_single_bit():
    X = np.random.default_rng(0).normal(size=(900, 600))
    results = []
    for threads in (1, 2):
        with numerical_work(threads):
            results.append([product(X.T, X), gram(X)])
    assert np.array_equal(*results) and np.allclose(results[0], X.T @ X)


@pytest.mark.parametrize("seed", range(20))
def test_matchings_and_blocks_agree_with_scipys(seed):
    random = np.random.default_rng(seed)
    incidence = random.random((12, 12)) < 0.12
    incidence |= np.eye(12, dtype=bool)[random.permutation(12)] & bool(seed % 2)
    row_of = matched_rows(incidence)
    matched = np.flatnonzero(row_of >= 0)
    assert len(set(row_of[matched])) == len(matched) == csgraph.structural_rank(sparse.csr_matrix(incidence))
    assert incidence[row_of[matched], matched].all()
    if len(matched) == 12:
        blocks, known = triangular_blocks(incidence, row_of), set()
        assert len(blocks) == csgraph.connected_components(incidence[row_of], connection="strong")[0]
        for rows, columns in blocks:
            known |= set(columns)
            assert set(np.nonzero(incidence[rows])[1]) <= known


@pytest.mark.parametrize(("rows", "columns"), [(5, 5), (3, 6), (6, 4)])
def test_the_shortest_solution_is_the_pseudoinverses(rows, columns):
    random = np.random.default_rng(rows)
    matrix = random.normal(size=(rows, 2)) @ random.normal(size=(2, columns))
    for right in (random.normal(size=rows), random.normal(size=(rows, 3))):
        expected = np.linalg.pinv(matrix, 1e-10) @ right
        np.testing.assert_allclose(linalg.shortest_solution(matrix, right, 1e-10), expected, atol=1e-10)
