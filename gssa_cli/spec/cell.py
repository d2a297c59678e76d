"""A cell: one checked spec with the content of every file that it names, so that it can run anywhere."""

import hashlib
import json
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gssa_cli.expressions.source import ModelSource
from gssa_cli.io.loaded import LoadedModel, ModelOverrides, StatedEstimation, StatedPath
from gssa_cli.io.results import solution_in
from gssa_cli.io.values import Document, validated
from gssa_cli.model.caveats import Caveat
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.numerics.integration import Rule
from gssa_cli.solution.storage import decode_solution, encode_solution
from gssa_cli.solvers import Solver, solver_named
from gssa_cli.solvers.economy import Economy
from gssa_cli.solvers.outcome import Approximation
from gssa_cli.solvers.settings import METHOD_KEYS
from gssa_cli.spec.grid import Entries, Entry, Grid, nested
from gssa_cli.spec.models import INLINE, find_model, read_model, user_path
from gssa_cli.spec.schema import GROUPS, SECTIONS, Spec
from gssa_cli.spec.sections import CalibrateSpec
from gssa_cli.support import limits
from gssa_cli.support.errors import GssaWarning, InputError, at_key
from gssa_cli.support.files import read_bytes
from gssa_cli.support.records import record
from gssa_cli.version import __version__

if TYPE_CHECKING:
    from gssa_cli.solution.preferences import SteadyLife
    from gssa_cli.solution.solution import Solution

SAME_CELLS = "Some cells are the same, because a value repeats or changes nothing. Each runs once."
MODEL_KEYS = {"parameters", "guess", "steady_state", "region", "defines", "shock_scale"}
EVERY_SOLVERS_KEYS = {
    "model",
    "label",
    "dynare_results",
    "solver",
    "seed",
    "time_limit",
    "moments",
    "welfare",
}


@record
class Cell:
    family: str  # changes with anything that could change the results, but for the degree
    name: str  # the settings that set it apart in its grid
    columns: dict[str, Any]  # every spec key, dotted and resolved
    source: ModelSource
    settings: Any  # the solver's own
    is_degree_fixed: bool  # False if the solver may go past it
    start: Approximation | None
    moments: dict[str, str]  # each one's formula
    calibrate: CalibrateSpec | None
    notes: list[str]  # what the model's reader skipped
    caveats: list[Caveat]  # about the model, which its solutions keep
    spec: Spec  # with its defaults filled in
    stated_path: StatedPath | None  # by a Dynare file
    stated_estimation: StatedEstimation | None
    welfare_start: "SteadyLife | None" = None  # that all cells of a sweep share; else the cell's own

    @property
    def solver(self) -> Solver:
        return solver_named(self.spec.solver, self.source)

    @cached_property
    def key(self) -> str:
        return self._key_at(self.spec.degree, self.is_degree_fixed)

    def relatives(self) -> list[str]:
        """Gives the keys of the cells that differ from this one in their degree alone, and its own."""
        degrees = range(1, limits.DEGREE + 1)
        return [self._key_at(degree, is_fixed) for degree in degrees for is_fixed in (True, False)]

    def _key_at(self, degree: int, is_fixed: bool) -> str:
        return _digest(f"{self.family} {degree} {is_fixed}".encode())


@cache
def program_version() -> str:
    """Gives the version with a digest of the source, which can change while the number does not."""
    walk, digest = os.walk(Path(__file__).parents[1]), hashlib.sha256()
    paths = [f"{folder}/{name}" for folder, _, names in walk for name in names if name.endswith(".py")]
    for path in sorted(path.replace(os.sep, "/") for path in paths):
        with open(path, "rb", buffering=0) as file:
            digest.update(file.read().replace(b"\r", b""))  # which Git for Windows adds
    return f"{__version__}+{digest.hexdigest()[:12]}"


class Cells:
    """The distinct cells of a grid. Each file is read once, and each warning given once."""

    def __init__(self, grid: Grid, **reading: Any) -> None:
        """`reading` holds further fields of the ModelOverrides."""
        self.grid, self._reading = grid, reading
        self._draws = cache(self._read_draws)
        self._digests: list[str] = []  # of the data files that the cell at hand has read
        self._start = cache(self._read_start)
        self._model = lru_cache(maxsize=1)(self._read_model)
        self._steady_life = cache(self._find_steady_life)
        self._warned: set[str] = set()

    def __iter__(self) -> Iterator[Cell]:
        seen = set()
        for entries in self.grid:
            cell = self._located(entries)
            if cell.key in seen:
                self._warn(SAME_CELLS)
            else:
                seen.add(cell.key)
                yield cell

    @classmethod
    def for_checking(cls, grid: Grid) -> "Cells":
        """Takes degree 1 unless the user chose one, so that the default's size is not held against it."""
        return cls(replace(grid, base={"degree": Entry(1, grid.origin)} | grid.base))

    @cached_property
    def only(self) -> Cell:
        if self.grid.size > 1:
            subject = self.grid.origin or "This spec"
            raise InputError(f"{subject} is a sweep of {self.grid.size:,} cells. Use `gssa sweep`.")
        return next(iter(self))

    def _warn(self, *notes: str) -> None:
        for note in (note for note in notes if note not in self._warned):
            self._warned.add(note)
            warnings.warn(note, GssaWarning, stacklevel=2)

    def _located(self, entries: Entries) -> Cell:
        try:
            return self._resolve(entries)
        except InputError as error:
            if not error.key:  # another file is to blame, and has been named
                raise
            keys = [".".join(map(str, error.key[:n])) for n in range(len(error.key), 0, -1)]
            unset = ", ".join(filter(None, [self.grid.origin, keys[0]]))
            place = next((entries[key].place for key in keys if key in entries), unset)
            raise InputError(f"{place}: {error}") from None

    def _resolve(self, entries: Entries) -> Cell:
        data = nested(entries)
        if held := _held_solution(data.get("start")):
            data["start"] = repr(held)
        inline = _as_json(data["model"]) if isinstance(data.get("model"), Mapping) else None
        given = validated(Spec, data | {"model": INLINE} if inline else data)
        model_name, path = find_model(given.model, self.grid.folder)
        overrides = _overrides(given)
        results = user_path(given.dynare_results, self.grid.folder) if given.dynare_results else None
        loaded = self._model(inline or path, results, json.dumps(overrides))
        model, name = loaded.model, overrides["solver"] or loaded.solver
        solver = solver_named(name, model.source)
        if not (given.shock_scale or model.source.agents):
            problem = "must be above 0. Only a model with `agents` is solved without shocks."
            raise InputError(problem, ("shock_scale",))
        spec, notes = _for_solver(given.model_copy(update={"model": model_name, "solver": name}), solver)
        free_keys, (spec, doubts) = solver.free_keys(spec), solver.completed(spec, model)
        self._warn(*notes, *doubts)
        if spec.moments:
            from gssa_cli.solution.formulas import check_formulas

            check_formulas(spec.moments, model)
        welfare_start = None
        if spec.welfare:
            from gssa_cli.solution.preferences import Preferences

            Preferences.of(spec.welfare).check(model)
            if _parameter_entries(entries) != (own := _parameter_entries(self.grid.base)):
                overrides["parameters"] = validated(Spec, nested(own) | {"model": given.model}).parameters
                welfare_start = self._steady_life(inline or path, results, json.dumps(overrides))
        self._digests = []
        settings = solver.settings(spec, free_keys, model, self)
        start, start_digest = self._start_for(held or spec.start, model) if spec.start else (None, "")
        columns = _columns(spec, model)
        identity = [
            program_version(),
            columns | {"max_degree": None},
            [key for key in free_keys if key != "degree"],
            loaded.texts,
            self._digests,
            start_digest,
            welfare_start and {name: x.tolist() for name, x in welfare_start.by_name.items()},
        ]
        return Cell(
            family=_digest(json.dumps(identity, sort_keys=True).encode()),
            name=self.grid.describe(entries),
            columns=columns,
            source=model.source,
            settings=settings,
            is_degree_fixed="degree" not in free_keys,
            start=start,
            moments=spec.moments,
            calibrate=spec.calibrate,
            notes=loaded.notes,
            caveats=loaded.warnings,
            spec=spec,
            stated_path=loaded.path,
            stated_estimation=loaded.estimation,
            welfare_start=welfare_start,
        )

    def _find_steady_life(self, file: Path | str, results: Path | None, overrides: str) -> "SteadyLife":
        """Finds the steady state at the spec's own parameters, from which every cell's welfare starts."""
        from gssa_cli.solution.preferences import SteadyLife

        return SteadyLife.of_unsolved(self._read_model(file, results, overrides).model)

    def _read_model(self, file: Path | str, results: Path | None, overrides: str) -> LoadedModel:
        """Reads a model from its path, or from the JSON text of one that the spec itself holds."""
        changes = ModelOverrides(**json.loads(overrides) | self._reading, dynare_results=results)
        place = ", ".join(filter(None, [self.grid.origin, "model"]))
        document = file if isinstance(file, Path) else Document(json.loads(file), place, file)
        loaded = read_model(document, changes)
        self._warn(*loaded.warnings)
        return loaded

    def innovations(self, name: str, model: Model) -> Array:
        return self._noted(self._draws(name, tuple(model.shock_layout.labels)))

    def points(self, name: str, model: Model) -> Array:
        from gssa_cli.data.solver_files import read_points

        return self._noted(read_points(user_path(name, self.grid.folder), model))

    def _noted(self, data: Array) -> Array:
        self._digests.append(_digest(data.tobytes()))
        return data

    def _read_draws(self, name: str, shocks: tuple[str, ...]) -> Array:
        from gssa_cli.data.solver_files import read_innovations

        return read_innovations(user_path(name, self.grid.folder), list(shocks))

    def _start_for(self, start: "str | Solution", model: Model) -> tuple[Approximation, str]:
        with at_key("start"):
            economy, digest = self._start(start)
            theirs = economy.model
            if (theirs.states.labels, theirs.controls.labels) != (model.states.labels, model.controls.labels):
                problem = "solves a model with other states or controls, or has them in another order"
                raise InputError(f"{start} {problem}.")
        return economy.approximation, digest

    def _read_start(self, start: "str | Solution") -> tuple[Economy, str]:
        if isinstance(start, str):
            path = solution_in(user_path(start, self.grid.folder))
            data = read_bytes(path, limits.DATA_BYTES)
            return decode_solution(data, str(path)), _digest(data.strip())
        from gssa_cli.solution.solution import economy_of

        economy = economy_of(start)
        return economy, _digest(encode_solution(economy).encode())


def _held_solution(value: Any) -> "Solution | None":
    """Gives the value, if it is a Solution and not a file's name."""
    if isinstance(value, str | Path | None):
        return None
    from gssa_cli.solution.solution import Solution

    return value if isinstance(value, Solution) else None


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:20]


def _columns(spec: Spec, model: Model) -> dict[str, Any]:
    values = spec.model_dump(exclude=set(SECTIONS)) | {
        "parameters": {name: value.tolist() for name, value in model.parameters.items()},
        "welfare": spec.welfare.model_dump(exclude_none=True) if spec.welfare else {},
    }
    columns: dict[str, Any] = {}
    for key, value in values.items():
        if key in GROUPS:
            group = f"{key}_formula" if key in ("moments", "welfare") else key  # `key.NAME` is the result
            columns |= {f"{group}.{name}": item for name, item in value.items()}
        else:
            columns["max_degree" if key == "degree" else key] = value
    return columns


def _parameter_entries(entries: Entries) -> Entries:
    return {key: entry for key, entry in entries.items() if key.startswith("parameters.")}


def _as_json(model: Mapping[str, Any]) -> str:
    try:
        return json.dumps(model, default=lambda x: dict(x) if isinstance(x, Mapping) else x.tolist())
    except (TypeError, ValueError, AttributeError, RecursionError):
        raise InputError("A model holds only text, numbers, lists and mappings.", ("model",)) from None


def _overrides(spec: Spec) -> dict[str, Any]:
    """Gives the fields of the ModelOverrides that a spec sets."""
    solver = _chosen_solver(spec)
    polynomial_keys = {"T", "integration", "test", *(["degree"] if spec.degree > 1 else [])}
    return spec.model_dump(include=MODEL_KEYS) | {
        "solver": solver,
        "as_written": bool(solver) and solver_named(solver).as_written,
        "prefers_polynomial": bool(spec.model_fields_set & polynomial_keys),
        "varied": [name for part in (spec.calibrate, spec.optimize) if part for name in part.parameters],
    }


def _chosen_solver(spec: Spec) -> str:
    """Gives the solver that a spec names or that its keys imply, or nothing if the model is to decide."""
    if "solver" in spec.model_fields_set:
        return spec.solver
    is_monte_carlo = spec.integration and Rule.parse(spec.integration).is_random
    return "accelerated" if is_monte_carlo or spec.model_fields_set & {*METHOD_KEYS, "innovations"} else ""


def _for_solver(spec: Spec, solver: Solver) -> tuple[Spec, list[str]]:
    """Resets the keys that the solver does not follow, with a warning for each that the user set."""
    if spec.accuracy and "accuracy" not in solver.keys:
        raise InputError(
            f"solver: {spec.solver} cannot work to an `accuracy`. Remove it, or use the adaptive solver "
            "without the keys of the papers' method.",
            ("accuracy",),
        )
    followed = {*EVERY_SOLVERS_KEYS, *MODEL_KEYS, *SECTIONS, *solver.keys}
    ignored = [key for key in Spec.model_fields if key in spec.model_fields_set and key not in followed]
    usual = Spec.model_validate({"model": spec.model, "degree": 1}) if ignored else spec
    notes = [
        f"`{key}` has no effect with solver: {spec.solver}, and is ignored there."
        for key in ignored
        if getattr(spec, key) is not None and (key, spec.degree) != ("degree", 1)
    ]
    reset = {key: getattr(usual, key) for key in ignored} | ({} if "degree" in followed else {"degree": 1})
    return spec.model_copy(update=reset), notes
