"""The steady state of equations with leads and lags, before they are reduced to a model.

STEADY_STATE(x) stands for it, and the reduction weighs its choices by the derivatives there.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from gssa_cli.expressions.calculus import Values, evaluate, sizes_of, values_of
from gssa_cli.expressions.isolating import isolate
from gssa_cli.expressions.terms import Term, symbol
from gssa_cli.model.steady.newton import newton, without_noise
from gssa_cli.model.steady.roots import RootSearch
from gssa_cli.model.steady.statics import TOLERANCE, Condition, Statics, undated
from gssa_cli.model.transform.system import FileEquation


def error_of(equation: FileEquation, values: Values) -> float:
    """Gives the residual, relative to the size of the equation's terms."""
    term = equation.residual
    found = values_of(term.parts, values)
    if not np.isfinite(found[term]):
        return math.inf
    return float(found[term] and abs(found[term]) / sizes_of(term.parts, found)[term])


def holds(equation: FileEquation, values: Values) -> bool:
    return error_of(equation, values) < TOLERANCE


class DatedStatics:
    """The conditions, apart from those of outputs: variables without leads that only other outputs use."""

    def __init__(self, variables: Sequence[str], equations: Sequence[FileEquation]) -> None:
        self._equations = dict(zip(_conditions(equations), equations, strict=True))
        self.outputs: list[Statics] = []
        core, names = dict(self._equations), set(variables)
        uses = Counter(name for condition in core for name in condition.names)
        while found := [
            (condition, own[0])
            for condition, equation in core.items()
            if not equation.residual.lead
            if len(own := [name for name in condition.names if name in names and uses[name] == 1]) == 1
        ]:
            for condition, name in found:
                self.outputs.insert(0, Statics([condition], {name: None}))
                uses.subtract(condition.names)
                names.remove(name)
                del core[condition]
        self.core = Statics(core, dict.fromkeys(names))

    def solve(self, guesses: Values) -> tuple[dict[str, float], FileEquation | None]:
        """Gives the values, and the equation that is furthest from holding if there is one.

        An output that drifts, or whose formula is undefined, keeps its guess.
        """
        point, worst = dict(guesses), None
        for statics in [self.core, *self.outputs]:
            if statics is not self.core and self._has_no_rest(statics, point):
                continue
            search = RootSearch(statics, point, is_rough=False)
            root = next(iter(search), None)
            if root is None and worst is None:
                worst = search.failed.conditions[int(np.argmax(search.failed.errors(search.closest)))]
            point = search.rough if root is None else root
        return {name: float(value) for name, value in point.items()}, self._equations[
            worst
        ] if worst else None

    def _has_no_rest(self, output: Statics, point: dict[str, float]) -> bool:
        """Says whether a level grows without end, like prices under inflation. It then starts away from 0."""
        [name], equation = output.unknowns, self._equations[output.conditions[0]]
        if (
            output.error(point) < TOLERANCE
            or equation.left.leaves("steady")
            or equation.right.leaves("steady")
        ):
            return False
        if not (law := isolate(equation.left, equation.right, symbol(name))):
            return False
        first, second = (evaluate(law.term, point | {name: level}) for level in (1.0, 2.0))
        if math.isclose(second - first, 1) or (first != 0 and math.isclose(second, 2 * first)):
            point[name] = point[name] or 1.0
            return True
        return not math.isfinite(first) and not math.isfinite(second)


def _conditions(equations: Sequence[FileEquation]) -> list[Condition]:
    known: dict[Term, Term] = {}
    undated((side for equation in equations for side in (equation.left, equation.right)), known)
    return [Condition.of(e.where, known[e.left], known[e.right]) for e in equations]


def find_steady_state(
    variables: Sequence[str], equations: Sequence[FileEquation], guesses: Values
) -> tuple[dict[str, float], FileEquation | None]:
    return DatedStatics(variables, equations).solve(guesses)


def project(equations: list[FileEquation], variables: list[str], values: Values) -> dict[str, float] | None:
    """Gives a point near `values` at which the equations hold, though they are fewer than the variables."""
    statics = Statics(_conditions(equations), dict.fromkeys(variables))
    with np.errstate(all="ignore"):
        moved = newton(statics, np.arange(statics.size), dict(values), in_ratios=False)
        moved = without_noise(statics, moved)
    return moved if statics.error(moved) < TOLERANCE else None
