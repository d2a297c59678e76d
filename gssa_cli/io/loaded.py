"""What every reader of models is asked, and what it gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gssa_cli.expressions.source import Formula
from gssa_cli.io.stated import StatedEstimation, StatedPath
from gssa_cli.model.caveats import Caveat
from gssa_cli.model.model import Model
from gssa_cli.support.records import record


@dataclass(frozen=True)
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
