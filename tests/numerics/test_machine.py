"""The machine against NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from gssa_cli.numerics import parallel
from gssa_cli.numerics.machine import Executable, Op, Program, Section, as_table
from gssa_cli.numerics.parallel import numerical_work

UNUSUAL = [0.0, 1, -1, 2, -2, 3, 0.5, -0.5, 1e300, 1e-300, 709.7, -750, 800, np.inf, -np.inf, np.nan]
NUMPY = {
    Op.EXP: lambda a, b: np.exp(a),
    Op.LOG: lambda a, b: np.log(a),
    Op.SQRT: lambda a, b: np.sqrt(a),
    Op.NORMCDF: lambda a, b: ndtr(a),
    Op.DIVIDE: np.divide,
    Op.MIN: np.minimum,
    Op.MAX: np.maximum,
}


def computed(write, values):
    program = Program()
    rows = write(program.load(lambda _: as_table(values), len(values), Section.BEFORE))
    result = np.empty((len(rows), values.shape[1]))
    program.store(lambda _: as_table(result), [(rows, len(rows))], Section.AFTER)
    Executable(program).run(None, values.shape[1])
    return result


@pytest.mark.parametrize("op", NUMPY, ids=lambda op: op.name)
def test_functions_are_right_to_rounding_and_agree_on_what_is_not_a_number(op):
    random = np.random.default_rng(0)
    a = np.r_[random.normal(size=5000) * 10 ** random.uniform(-8, 1, 5000), np.repeat(UNUSUAL, len(UNUSUAL))]
    b = np.r_[random.normal(size=5000), np.tile(UNUSUAL, len(UNUSUAL))]
    with np.errstate(all="ignore"):
        expected = NUMPY[op](a, b)
    found = computed(lambda rows: rows[0].apply(op, rows[1]), np.array([a, b]))[0]
    np.testing.assert_allclose(found, expected, rtol=3e-13 if op == Op.NORMCDF else 5e-16)


def test_powers_of_negative_numbers_and_of_zero():
    a, b = np.meshgrid([-2.5, -1, 0, 0.3, 7], [-3, -2, -0.5, 0, 1.5, 2, 7])
    with np.errstate(all="ignore"):
        expected = a.ravel() ** b.ravel()
    found = computed(lambda rows: rows[0].apply(Op.POWER, rows[1]), np.array([a.ravel(), b.ravel()]))
    np.testing.assert_allclose(found[0], expected, rtol=4e-15)


@given(st.integers(1, 11), st.integers(1, 20), st.sampled_from([0, 1, 2, 31, 32, 33, 100]))
def test_matrix_products_of_any_shape(rows, columns, points):
    random = np.random.default_rng(rows)
    matrix, values = random.normal(size=(rows, columns)), random.normal(size=(columns, points))
    found = computed(lambda given: given.program.matrix_product(lambda _: matrix, rows, given), values)
    assert found == pytest.approx(matrix @ values, abs=1e-13)


def test_threads_do_not_change_the_answer():
    values = np.random.default_rng(0).lognormal(size=(40, 50_001))
    answers = []
    for threads in (1, 3):
        with numerical_work(threads):
            answers.append(computed(lambda rows: rows.program.sum(rows.apply(Op.LOG)), values))
    assert answers[0].tolist() == answers[1].tolist()
    assert answers[0][0] == pytest.approx(np.log(values).sum(axis=0))


def test_a_table_of_the_wrong_shape_is_never_read():
    program = Program()
    program.load(lambda _: as_table(np.ones((2, 40))), 3, Section.BEFORE)
    with pytest.raises(ValueError, match="does not fit"):
        Executable(program).run(None, 40)


def test_threads_are_used_where_blas_cannot_be_seen(monkeypatch):
    """As with Apple's Accelerate."""
    monkeypatch.setattr(parallel, "_blas", lambda: parallel.ThreadpoolController().select(user_api="none"))
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    with numerical_work():
        assert len(parallel.shares(1200, 1, work=1e9)) == 3 * parallel.PIECES_PER_THREAD
