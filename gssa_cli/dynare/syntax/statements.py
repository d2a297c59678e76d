"""What a Dynare file states, before any of it is evaluated."""

from collections.abc import Callable
from dataclasses import dataclass, field

from gssa_cli.dynare.syntax.scanner import Place
from gssa_cli.expressions.terms import Term
from gssa_cli.model.transform.system import FileEquation
from gssa_cli.support.errors import refuse, suggest
from gssa_cli.support.records import record


@record
class Declaration:
    place: Place
    kind: str  # "var", "varexo", "varexo_det", "parameters", "trend_var" or "log_trend_var"
    options: dict[str, Term] = field(default_factory=dict)  # a deflator or a growth factor
    label: str = ""


@record
class Assignment:
    place: Place
    name: str
    term: Term | None  # None where MATLAB would have to compute it
    output: int = 0  # which of a function's results it takes
    period: int = 0  # in `histval`


@record
class Regimes:
    """One entry of `occbin_constraints`: when its equations start to bind, and when they stop."""

    place: Place
    bind: Term
    relax: Term | None = None

    @property
    def terms(self) -> list[Term]:
        return [self.bind, *filter(None, [self.relax])]

    def changed(self, change: Callable[[Term], Term]) -> "Regimes":
        return Regimes(self.place, *map(change, self.terms))


@record
class Command:
    place: Place
    name: str
    options: dict[str, str] = field(default_factory=dict)
    argument: str = ""  # a file's name, or a number of periods
    entries: tuple[str, ...] = ()  # of a block that the parser keeps as text


@record
class Matlab:
    place: Place
    text: str


@record
class InitialValues:
    place: Place
    block: str  # "initval", "endval", "histval", "homotopy_setup" or "observation_trends"
    assignments: list[Assignment]


@record
class ShockLine:
    place: Place
    kind: str  # "stderr", "var" or "corr"
    names: tuple[str, ...]
    term: Term


@record
class KnownShock:
    place: Place
    name: str
    periods: range
    term: Term  # one value for all these periods, or a vector
    how: str  # "values", "add", "multiply", "relative_to_initval" or "surprise"


@record
class ShocksBlock:
    place: Place
    entries: list[ShockLine]
    known: list[KnownShock]
    options: dict[str, str]


@record
class EstimateLine:
    """What a block for estimation says of one parameter, standard deviation or correlation."""

    place: Place
    name: str  # `rho`, `stderr e` or `corr e, u`
    prior: str
    terms: dict[str, Term]  # by the fields of a `StatedEstimate`


@record
class EstimationBlock:
    place: Place
    name: str
    lines: list[EstimateLine]
    options: dict[str, str]


def shock_key(*names: str) -> str:
    """Returns how a spec names the standard deviation of one shock, or the correlation of two."""
    return f"{'stderr' if len(names) == 1 else 'corr'} {', '.join(names)}"


def shocks_in_key(key: str) -> tuple[str, ...]:
    """Returns the reverse of `shock_key`. A parameter's name holds none."""
    return tuple(key.replace(",", " ").split()[1:])


Statement = Assignment | Command | Matlab | InitialValues | ShocksBlock | EstimationBlock


@dataclass(eq=False, repr=False)
class ModFile:
    """Dynare reads the model from the whole file at once, and then runs `statements` in order."""

    declared: dict[str, Declaration] = field(default_factory=dict)
    predetermined: set[str] = field(default_factory=set)
    local_terms: dict[str, Assignment] = field(default_factory=dict)
    equations: list[FileEquation] = field(default_factory=list)
    regimes: dict[str, Regimes] = field(default_factory=dict)
    steady_state_model: list[Assignment] = field(default_factory=list)
    objective: Assignment | None = None  # the planner's, for one period
    planner_bounds: list[Assignment] = field(default_factory=list)  # an inequality for each variable named
    observed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    statements: list[Statement] = field(default_factory=list)

    def names(self, *kinds: str) -> list[str]:
        return [name for name, declaration in self.declared.items() if declaration.kind in kinds]

    def command(self, *names: str) -> Command | None:
        """Returns the first command that has one of these names."""
        return next((s for s in self.statements if isinstance(s, Command) and s.name in names), None)

    def checked(self, name: str, place: Place, *kinds: str) -> str:
        if self.kind(name) not in kinds:
            refuse(place, f"'{name}' is not declared by `{kinds[0]}`. {suggest(name, self.names(*kinds))}")
        return name

    def kind(self, name: str) -> str:
        return self.declared[name].kind if name in self.declared else ""
