"""The compiled machine and its forward pass, against a plain NumPy interpreter, on random programs."""

from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from gssa_cli.numerics.basis import monomials, recipes
from gssa_cli.numerics.machine import Executable, Op, Program, Section, as_table, derivatives

INPUTS, NODES, TINY = 3, 3, 1e-30
# These also take x + ih with a tiny h, from which exact derivatives are read.
ROW_BY_ROW = {
    Op.COPY: lambda out, a, b: a,
    Op.ADD: lambda out, a, b: a + b,
    Op.SUBTRACT: lambda out, a, b: a - b,
    Op.MULTIPLY: lambda out, a, b: a * b,
    Op.DIVIDE: lambda out, a, b: a / b,
    Op.POWER: lambda out, a, b: a**b,
    Op.NEGATIVE: lambda out, a, b: -a,
    Op.EXP: lambda out, a, b: np.exp(a),
    Op.LOG: lambda out, a, b: np.log(a),
    Op.SQRT: lambda out, a, b: np.sqrt(a),
    Op.MIN: lambda out, a, b: np.where(b.real < a.real, b, a),
    Op.MAX: lambda out, a, b: np.where(b.real > a.real, b, a),
    Op.GREATER: lambda out, a, b: a.real > b.real,
    Op.NORMCDF: lambda out, a, b: ndtr(a.real) + 1j * a.imag * np.exp(-(a.real**2) / 2) / np.sqrt(2 * np.pi),
    Op.ADD_PRODUCT: lambda out, a, b: out + a * b,
    Op.COPY_IF: lambda out, a, b: np.where(b == 1, a, out),
}


def interpreted(program, points, given):
    """The memory after a run, as a function from rows to their values."""
    memory = {}

    def at(rows):
        block = memory.setdefault(rows.block, np.zeros((rows.block.size, points), dtype=complex))
        return block[rows.first : rows.first + rows.count]

    def run(section, node=0):
        for op, count, out, a, b, inner, table, _ in program.sections[section]:
            if op in ROW_BY_ROW:
                at(out)[:] = ROW_BY_ROW[op](at(out), at(a), at(b))
            elif op == Op.DOT:
                at(out)[:] = (
                    at(a) * np.broadcast_to(at(b), (count * inner, points)).reshape(count, inner, -1)
                ).sum(1)
            else:
                numbers = program.tables[table].source(given)[0]
                numbers = numbers[:, node % numbers.shape[1]]
                if op == Op.TERMS:
                    for row, (*places, alpha, beta) in enumerate(numbers):
                        p, q, r = at(a)[np.array(places, dtype=int)]
                        at(out)[row] = alpha * p * q - beta * r
                else:
                    at(out)[:] = numbers @ at(a) if op == Op.MATRIX else numbers

    for rows, values in program.constants:
        at(rows)[:] = values[:, None]
    run(Section.SETUP)
    run(Section.BEFORE)
    for node in range(NODES):
        run(Section.LOOP, node)
    run(Section.AFTER)
    return at


def random_step(random, a, b):
    program, choice = a.program, random.integers(7)
    b = b if len(b) == len(a) else b[0]
    if choice == 0:
        matrix = random.normal(size=(random.integers(1, 6), len(a)))
        return program.matrix_product(lambda _: matrix, len(matrix), a)
    if choice == 1:
        return program.dot(a, b)
    if choice == 2:
        terms = list(monomials(len(a[:2]), 3))
        rows = program.block(len(terms), a.section)
        program.stack([program.constant(1.0), a[:2]], rows[: 1 + len(a[:2])])
        program.terms(recipes(terms, "hermite"), rows)
        return rows[-4:]
    if choice == 3:
        out = program.copy(b, program.block(len(a), max(a.section, b.section)))
        return program.apply(Op.COPY_IF, a, a.apply(Op.GREATER, 0.1), out=out)
    if choice == 4:
        return program.stack([a[len(a) - 1], b[:2], program.constant(0.5)])
    op = Op(random.integers(Op.COPY, Op.ADD_PRODUCT))
    a = a * a + 0.5 if op in (Op.LOG, Op.SQRT, Op.POWER) else a
    return a.apply(op, b * b + 0.5 if op == Op.DIVIDE else b + 0.3)


def random_program(seed):
    """Its inputs, and results from before, within and after a loop."""
    random, program = np.random.default_rng(seed), Program()
    inputs = program.load(as_table, INPUTS, Section.BEFORE)
    draws, weights = (
        program.load(lambda _, table=table: table, 1, Section.LOOP)
        for table in random.random((2, 1, 1, NODES, 1))
    )
    made = defaultdict(list, {Section.BEFORE: [inputs, inputs[1]], Section.LOOP: [inputs + draws]})
    for section in (Section.BEFORE, Section.LOOP, Section.AFTER):
        if section == Section.AFTER:
            made[section] = [program.weighted_sum(rows, weights) for rows in made[Section.LOOP]]
        for _ in range(6):
            known = made[section] + made[Section.BEFORE]
            rows = random_step(random, *(known[i] for i in random.integers(len(known), size=2)))
            made[section].append(rows / (rows * rows + 1))
    return inputs, program.stack(made[Section.AFTER])


def compiled(rows, values):
    result = np.empty((len(rows), values.shape[1]))
    rows.program.store(lambda _: as_table(result), [(rows, len(rows))], Section.AFTER)
    Executable(rows.program).run(values, values.shape[1], NODES)
    return result


@given(st.integers(0, 10**6), st.sampled_from([1, 5, 70]), st.integers(1, 3))
def test_values_and_derivatives_are_those_of_the_interpreter(seed, points, directions):
    (inputs, outputs), random = random_program(seed), np.random.default_rng(seed)
    values, changes = random.normal(size=(INPUTS, points)), random.normal(size=(directions, INPUTS))
    program = inputs.program
    moved = [
        interpreted(program, points, values + TINY * 1j * change[:, None])(outputs) for change in changes
    ]
    (slopes,) = derivatives([outputs], [(inputs, program.constant(changes))], directions)
    expected = np.vstack([moved[0].real, *(one.imag / TINY for one in moved)])
    assert compiled(program.stack([outputs, slopes]), values) == pytest.approx(expected, abs=1e-10)


def test_a_derivative_can_be_differentiated_again():
    program, values = Program(), np.array([[0.5, 2.0, 3.0]])
    x, one = program.load(as_table, 1, Section.BEFORE), program.constant(1.0)
    (first,) = derivatives([x.apply(Op.LOG) * x * x], [(x, one)])
    (second,) = derivatives([first], [(x, one)])
    assert compiled(second, values) == pytest.approx(2 * np.log(values) + 3)
