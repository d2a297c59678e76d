"""What lifetime utility is made of, the steady state that it starts from, and its worth in consumption."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gssa_cli.io.preferences import WelfareSpec
from gssa_cli.model.layout import Layout
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import solve_linear
from gssa_cli.model.steady.search import SteadyState, steady_values
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.solution.formulas import Calculation, check_known_in_time, names_in
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.errors import InputError, SolveError, at_key, shorten

NO_START = "Welfare starts from the deterministic steady state, and there is none to start from."
LONGEST_LAG = 24  # in a formula
FIRST_STEP = 1e-4  # of the search for the equivalent consumption
MOST_STEPS = 60
SAME_VALUE = 1e-7  # relative


@dataclass(frozen=True, eq=False)
class SteadyLife:
    """Every variable of some economy in its deterministic steady state, as (elements) by name."""

    by_name: Mapping[str, Array]

    @classmethod
    def of(cls, economy: Economy) -> "SteadyLife":
        """Takes the steady state, or in a single agent's model on a grid, the default start."""
        if (model := economy.model).source.solver and not model.source.agents:
            values = economy.variables(list(model.variables), economy.at_states(economy.start[:, None]))
            return cls(dict(zip(model.variables, values, strict=True)))
        if not economy.has_steady_state:
            raise SolveError(NO_START)
        return cls.at(economy.model, economy.steady)

    @classmethod
    def of_unsolved(cls, model: Model) -> "SteadyLife":
        """Finds the steady state of a model that is not solved. The life is empty if there is none."""
        try:
            with numerical_work():
                return cls({}) if model.source.solver else cls.at(model, solve_linear(model).steady)
        except SolveError:
            return cls({})

    @classmethod
    def at(cls, model: Model, steady: SteadyState) -> "SteadyLife":
        return cls({name: np.atleast_1d(value) for name, value in steady_values(model, steady).items()})

    def values(self, layout: Layout) -> Array:
        for name, length in layout.lengths.items():
            if len(self.by_name.get(name, ())) != (length or 1):
                raise InputError(f"The economy to start from has no variable like {name}.")
        return np.concatenate([self.by_name[name] for name in layout])

    def states_in(self, economy: Economy) -> Array:
        """Gives this life's states. One that it lacks, such as a rule's lag, starts at its steady state."""
        model, own = economy.model, economy.steady.states.copy()
        for name, rows in model.states.rows.items():
            lagged = (other for other, node in model.nodes.items() if node is model.next_nodes[name])
            known = [self.by_name[other] for other in (name, *lagged) if other in self.by_name]
            if known and len(known[0]) == rows.stop - rows.start:
                own[rows] = known[0]
        return own


@dataclass(frozen=True)
class Preferences:
    """With `value`, utility/(1 - discount) only says what steady consumption is worth."""

    utility: str | None = None
    discount: str | None = None
    consumption: str | None = None
    value: str | None = None

    @classmethod
    def of(cls, section: WelfareSpec | None) -> "Preferences":
        return cls(**section.model_dump()) if section else cls()

    @property
    def formulas(self) -> dict[str, str]:
        return {key: text for key, text in asdict(self).items() if text}

    def variables(self, model: Model, key: str | None = None) -> list[str]:
        texts = [text for name, text in self.formulas.items() if key in (None, name)]
        return list(dict.fromkeys(n for text in texts for n in names_in(text) if n in model.variables))

    def check(self, model: Model) -> None:
        if model.source.solver:
            self._check_on_a_grid(model)
            return
        for key, text in self.formulas.items():
            with at_key("welfare", key), np.errstate(all="ignore"):
                total = f"sum({text})" if key == "consumption" else text
                check_known_in_time(total, model, "lifetime value", LONGEST_LAG)
        if not self.consumption:
            return
        with at_key("welfare", "consumption"):
            if len(self.variables(model, "consumption")) != 1:
                raise InputError("name one variable, as in c, or in exp(c) if that is its logarithm.")
            name = self.variables(model, "consumption")[0]
            if not self.utility:
                raise InputError(
                    f"a gain needs the `utility` of steady consumption beside `value`. Write utility: {name} "
                    "if the value is in units of consumption, or else a period's utility and its `discount`."
                )
            if name not in self.variables(model, "utility"):
                raise InputError(
                    f"`utility` must be written in terms of {name} itself, but does not name it."
                )

    def _check_on_a_grid(self, model: Model) -> None:
        if model.source.agents:
            raise InputError("With `agents`, put the average of their value under `reports`.", ("welfare",))
        if self.utility or self.discount or self.value not in model.variables:
            raise InputError(
                "On a grid, welfare is a variable of the model, such as the value under `maximize`. Write "
                "{value: V, consumption: c}, with no `utility` or `discount`.",
                ("welfare",),
            )
        if self.consumption and not (
            self.value in model.source.maximize and self.consumption in model.variables
        ):
            raise InputError(
                "On a grid, a gain needs the value under `maximize`, and a variable of its objective.",
                ("welfare", "consumption"),
            )

    def gain_by_objective(self, model: Any, base: SteadyLife, welfare: float) -> float:
        """Gives the share by which the start's consumption, held for life, must rise to equal `welfare`."""
        from gssa_cli.model.choices.optimality import constant_life

        usual = float(base.by_name[self.consumption or ""][0])
        worth = constant_life(model.problem, self.consumption or "", base.by_name, welfare)
        return _root(lambda step: worth(usual * (1 + step)), welfare)

    def gain(self, model: Model, base: SteadyLife, welfare: float) -> float:
        """Returns the share by which steady consumption must rise for that life to be worth `welfare`."""
        name = self.variables(model, "consumption")[0]
        lags = [state for state in model.states if model.next_nodes[state] is model.nodes[name]]
        usual = base.by_name[name]
        unit = np.where(usual != 0, np.abs(usual), 1)

        def life(step: float) -> dict[str, Array]:
            return {**base.by_name, **dict.fromkeys([name, *lags], usual + step * unit)}

        def worth(step: float) -> float:
            utility, discount = (_steady(x or "0", model, life(step)) for x in (self.utility, self.discount))
            return utility / (1 - discount)

        own = _steady(self.value, model, life(0)) if self.value else worth(0)
        if self.value and not np.isclose(own, worth(0), SAME_VALUE, 1e-12):
            raise SolveError(
                f"In the steady state {shorten(self.value)} is {own:.8g}, but utility/(1 - discount) is "
                f"{worth(0):.8g}. They must agree for a gain to be measured."
            )
        spent = [_steady(f"sum({self.consumption})", model, life(x)) for x in (0, _root(worth, welfare))]
        return spent[1] / spent[0] - 1


def _steady(text: str, model: Model, life: Mapping[str, Array]) -> float:
    values = {name: life[name] for name in names_in(text) if name in life and name not in model.parameters}
    series = {name: np.tile(x[:, None, None], 2 * LONGEST_LAG) for name, x in values.items()}
    return float(Calculation(text, series, model.parameters, values).series(strict=False)[0, -1])


def _root(function: Callable[[float], float], target: float) -> float:
    """Finds a root by the secant method from zero, with shorter steps where the function is undefined."""
    last, step, gap = 0.0, FIRST_STEP, function(0.0) - target
    for _ in range(MOST_STEPS):
        if gap == 0 or abs(step) < 1e-14 * max(abs(last), 1):
            return last
        new_gap = function(last + step) - target
        if not np.isfinite(new_gap) or (abs(new_gap) > abs(gap) and abs(step) > FIRST_STEP):
            step /= 2
        elif new_gap == gap:  # to rounding, if the function moves at all
            if last:
                return last
            break
        else:
            last, step, gap = last + step, -step * new_gap / (new_gap - gap), new_gap
    raise SolveError(f"No steady consumption is worth a welfare of {target:.8g}, so there is no gain.")
