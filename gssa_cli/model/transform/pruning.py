"""Taking out of a system what plays no part in it: idle terms, and variables that rest or are undefined."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gssa_cli.expressions.algebra import isolate
from gssa_cli.expressions.calculus import evaluate, values_of
from gssa_cli.expressions.terms import (
    ZERO,
    Term,
    apply,
    number,
    product,
    rewrite,
    substitute,
    substitute_named,
    summands,
    symbol,
    total,
)
from gssa_cli.model.transform.system import Subsystem, System, holds, ordered_blocks
from gssa_cli.numerics import linalg

EXPLOSIVE = 1 + 1e-6  # Dynare's own threshold for a root


def drop_idle_terms(system: System) -> None:
    """Drops the terms that a parameter of exactly zero switches off, such as habits."""
    nudged = system.values | system.nudged

    def pruned(term: Term) -> Term:
        constants = [part for part in term.parts if not part.symbols]
        zeros = [part for part, value in values_of(constants, system.values).items() if value == 0]
        zeros = [part for part in zeros if part is not ZERO and evaluate(part, nudged) == 0]
        simpler = substitute(term, dict.fromkeys(zeros, ZERO))
        if simpler.symbols == term.symbols:
            return term
        system.zeros += [x for x in zeros if x not in system.zeros and not set(x.args) & set(zeros)]
        return simpler

    system.equations = [equation.changed(pruned) for equation in system.equations]


def set_resting_aside(system: System, level_of: Callable[[str], Term]) -> dict[str, Term]:
    """Takes out the variables that never move, and gives a constant for each."""
    resting: dict[str, Term] = {}
    while blocks := _resting_blocks(system):
        for name in (name for block in blocks for name in block.variables):
            if system.values[name] in (0, 1) and name not in system.nudged:
                resting[name] = number(system.values[name])
                system.zeros.append(symbol(name) - resting[name])
            else:
                resting[name] = level_of(name)
        spent = {equation for block in blocks for equation in block.equations}
        at_rest = partial(substitute_named, replacements=resting)
        system.equations = [x.changed(at_rest) for x in system.equations if x not in spent]
        system.variables = [name for name in system.variables if name not in resting]
        drop_idle_terms(system)
    return resting


def _resting_blocks(system: System) -> list[Subsystem]:
    """Returns the blocks that no shock reaches, nor a change of a parameter."""
    resting: list[Subsystem] = []
    names: set[str] = set()
    for block in ordered_blocks(system.variables, system.equations):
        if not block.inputs <= names or block.has_leads or system.nudged.keys() & block.variables:
            continue
        if all(holds(x, system.values) for x in block.equations) and not _explodes(block, system):
            resting.append(block)
            names.update(block.variables)
    return resting


def _explodes(block: Subsystem, system: System) -> bool:
    """Tells whether a block without leads has a root outside the unit circle, with its inputs held still."""
    column = {name: position for position, name in enumerate(block.variables)}
    size, depth = len(column), -min(leaf.date for leaf in block.symbols if leaf.name in column)
    if depth == 0:
        return False
    slopes = np.zeros((size, size * (depth + 1)))
    for row, equation in enumerate(block.equations):
        for leaf, slope in system.gradient(equation.residual).items():
            if leaf.name in column:
                slopes[row, column[leaf.name] - size * leaf.date] = slope
    if not np.isfinite(slopes).all():
        return False
    today = linalg.block_diag(slopes[:, :size], np.eye(size * (depth - 1)))
    before = np.vstack([-slopes[:, size:], np.eye(size * (depth - 1), size * depth)])
    real, imaginary, below = linalg.lapack.dggev(before, today, compute_vl=0, compute_vr=0)[:3]
    return bool((np.hypot(real, imaginary) > EXPLOSIVE * np.abs(below)).any())


def mend_undefined_outputs(system: System) -> dict[str, bool]:
    """Finds the unused variables that have no value in the steady state, and tells if each was mended.

    The difference of the logarithms of two negative numbers is taken as that of their ratio. Others go.
    """
    found, gone = {}, set[str]()
    blocks, core = ordered_blocks(system.variables, system.equations), set[str]()
    for block in reversed(blocks):
        if len(block.variables) > 1 or block.has_leads or block.variables[0] in core:
            core |= {*block.variables, *block.inputs}
    for block in blocks:
        name, equation = block.variables[0], block.equations[0]
        is_doubtful = name not in core and not holds(equation, system.values)
        law = isolate(equation.left, equation.right, symbol(name)) if is_doubtful else None
        if block.inputs.isdisjoint(gone) and (not law or math.isfinite(evaluate(law.term, system.values))):
            continue
        system.equations.remove(equation)
        joined = rewrite(law.term, _joined_logarithms) if law and block.inputs.isdisjoint(gone) else None
        found[name] = joined is not None and math.isfinite(evaluate(joined, system.values))
        if joined and found[name]:
            system.equations.append(replace(equation, left=symbol(name), right=joined))
            system.meanings[name], system.values[name] = joined, evaluate(joined, system.values)
        else:
            system.variables.remove(name)
            gone.add(name)
    return found


def _joined_logarithms(term: Term) -> Term | None:
    logarithms = [piece for piece in summands(term) if piece[0].op == "log"]
    if term.op not in ("+", "-") or len({is_subtracted for _, is_subtracted in logarithms}) < 2:
        return None
    rest = total(piece for piece in summands(term) if piece[0].op != "log")
    return rest + apply("log", product((part.args[0], divides) for part, divides in logarithms))
