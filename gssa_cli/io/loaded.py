"""What every reader of models is asked, and what it gives: a model, and perhaps a path and data."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import field
from pathlib import Path

from gssa_cli.expressions.source import Formula
from gssa_cli.expressions.terms import Term
from gssa_cli.model.caveats import Caveat
from gssa_cli.model.model import Model
from gssa_cli.support.records import record

IDLE_PARAMETER = "The parameter `{}` has no effect: nothing in the model uses it."
Schedule = dict[str, dict[int, float]]  # for each exogenous variable, its value in some periods


@record
class StatedPath:
    """Period 1 is the first to be solved. Values are levels, in Dynare's timing, for every declared name."""

    place: str  # of the statement that asks for the path
    periods: int | None
    initial: dict[str, float]  # of variables and exogenous variables, before period 1
    terminal: dict[str, float]  # after the last period; exogenous variables have them from period 1 on
    starts_steady: bool  # whether `initial` was computed as a steady state
    history: dict[tuple[str, int], float] = field(default_factory=dict)  # by name and period, over `initial`
    announced: Schedule = field(default_factory=dict)  # known in period 1, in place of `terminal`
    surprises: Schedule = field(default_factory=dict)  # OccBin's: each is learnt in its own period
    steady: dict[str, float] = field(default_factory=dict)  # what STEADY_STATE(x) stands for
    is_linearized: bool = False  # around `steady`, as `linear_approximation` asks


@record
class StatedEstimate:
    """A line of `estimated_params`, as `estimated_params_init` and `estimated_params_bounds` leave it."""

    place: str
    name: str  # as a key of `parameters` in a spec: `rho`, `stderr e` or `corr e, u`
    start: float  # NaN if the file has none
    lower: float = -math.inf
    upper: float = math.inf
    prior: str = ""  # beta, gamma, normal, uniform, inv_gamma1, inv_gamma2 or weibull; none for a likelihood
    mean: float = math.nan  # these four are NaN where the file leaves them out
    std: float = math.nan
    third: float = math.nan
    fourth: float = math.nan


@record
class StatedRestriction:
    """A line of `moment_calibration` or `irf_calibration`. Parameters that break it get no weight."""

    place: str
    variable: str
    other: str  # a variable, for a variance or a correlation; or a shock, for a response
    periods: range  # the other variable's leads, or those of the response, from 1
    low: float
    high: float


@record
class StatedForecast:
    """What `conditional_forecast` asks for."""

    hold: dict[str, list[float]]  # each variable's path, with NaN where it is free
    by: list[str]  # the shocks that keep them there
    periods: int


@record
class StatedEstimation:
    place: str
    observed: list[str]
    estimates: list[StatedEstimate] = field(default_factory=list)
    errors: dict[str, float] = field(default_factory=dict)  # standard deviations of measurement errors
    error_correlations: dict[tuple[str, str], float] = field(default_factory=dict)
    trends: dict[str, Term] = field(default_factory=dict)  # slopes, as formulas of `parameters`
    parameters: dict[str, float] = field(default_factory=dict)  # also those that no equation uses
    restrictions: list[StatedRestriction] = field(default_factory=list)
    log_prior: Callable[[Mapping[str, float]], float] | None = None  # what NAME_prior_restrictions.m adds
    forecast: StatedForecast | None = None
    datafile: Path | None = None  # with its suffix, if a file of that name exists
    dates: tuple[str | None, str | None] = (None, None)  # the first and last, from the command `data`
    first_obs: int = 1
    nobs: int | None = None
    presample: int = 0
    lik_init: int = 1
    prior_trunc: float = 0.0  # the probability that is cut off at each end of a prior
    prefilter: bool = False
    loglinear: bool = False
    logdata: bool = False
    xls_sheet: str = ""
    xls_range: str = ""
    problem: str = ""  # why these statements cannot be used; it matters only to those who need them


@record
class ModelOverrides:
    """The keys of a spec that change its model.

    A reader blames one of them by raising an InputError with its key, such as ("parameters", "beta"). An
    error in the model's own file names that file and line in its message, and has no key.
    """

    parameters: dict[str, Formula] = field(default_factory=dict)
    guess: dict[str, str] = field(default_factory=dict)
    steady_state: dict[str, Formula] = field(default_factory=dict)
    defines: dict[str, Formula] = field(default_factory=dict)
    shock_scale: float = 1.0  # a reader does not apply it, but may judge the size of the shocks by it
    dynare_results: Path | None = None
    purpose: str = ""  # "path" or "estimation": a Dynare file is read as far as its command for that
    estimates: dict[str, float] = field(default_factory=dict)  # set after a Dynare file's assignments
    region: dict[str, Sequence[str]] = field(default_factory=dict)  # each state's low and high
    solver: str = ""  # that the spec names or implies; empty if the model is to decide
    prefers_polynomial: bool = False  # the spec sets a key, such as `degree`, that a grid has no use for
    as_written: bool = False  # whether the solver needs a model file's equations in their author's form
    varied: Sequence[str] = ()  # parameters that `with_parameters` will change; no rewriting may rest on them


@record
class LoadedModel:
    model: Model
    texts: list[str]  # of every file that was read, so that a sweep notices an edit to any of them
    warnings: list[Caveat] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # how the file was read, for `gssa check`
    path: StatedPath | None = None
    estimation: StatedEstimation | None = None
    solver: str = "adaptive"  # the default for this model
