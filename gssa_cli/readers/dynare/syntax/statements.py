"""What a Dynare file states, before any of it is evaluated."""

from collections.abc import Callable
from dataclasses import dataclass, field

from gssa_cli.model.transform.system import FileEquation
from gssa_cli.readers.dynare.syntax.scanner import Place
from gssa_cli.symbolic.terms import Term


@dataclass(frozen=True)
class Declaration:
    place: Place
    kind: str  # "var", "varexo", "varexo_det", "parameters", "trend_var" or "log_trend_var"
    options: dict[str, Term] = field(default_factory=dict)  # a deflator or a growth factor
    label: str = ""


@dataclass(frozen=True)
class Assignment:
    place: Place
    name: str
    term: Term | None  # None where MATLAB would have to compute it


@dataclass(frozen=True)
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


@dataclass(frozen=True)
class Command:
    place: Place
    name: str
    options: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Matlab:
    place: Place
    text: str


@dataclass(frozen=True)
class InitialValues:
    place: Place
    assignments: list[Assignment]


@dataclass(frozen=True)
class ShockEntry:
    place: Place
    kind: str  # "stderr", "var" or "corr"
    names: tuple[str, ...]
    term: Term


@dataclass(frozen=True)
class ShocksBlock:
    place: Place
    entries: list[ShockEntry]
    overwrites: bool


Statement = Assignment | Command | Matlab | InitialValues | ShocksBlock


@dataclass
class ModFile:
    """Dynare reads the model from the whole file at once, and then runs `statements` in order."""

    declared: dict[str, Declaration] = field(default_factory=dict)
    predetermined: set[str] = field(default_factory=set)
    local_terms: dict[str, Assignment] = field(default_factory=dict)
    equations: list[FileEquation] = field(default_factory=list)
    regimes: dict[str, Regimes] = field(default_factory=dict)
    steady_state_model: list[Assignment] = field(default_factory=list)
    estimation_starts: dict[str, Assignment] = field(default_factory=dict)  # of parameters and shocks' sizes
    statements: list[Statement] = field(default_factory=list)

    def names(self, *kinds: str) -> list[str]:
        return [name for name, declaration in self.declared.items() if declaration.kind in kinds]

    def kind(self, name: str) -> str:
        return self.declared[name].kind if name in self.declared else ""
