"""The data that a filter is given."""

from dataclasses import dataclass

from gssa_cli.numerics import Array


@dataclass(frozen=True, eq=False)
class Observations:
    names: list[str]  # variables of the model, or their elements
    values: Array  # (series × periods), with NaN where one is missing
    errors: Array  # each series' measurement error, as a standard deviation
    dates: list[str]
    presample: int = 0  # first periods, which inform the filter but do not count in the likelihood
    in_logs: bool = False  # the data are the variables' logarithms
    centred: bool = False  # the data are deviations from the steady state
