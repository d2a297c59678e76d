"""What one degree is given, and what a round of fitting leaves for the next."""

from dataclasses import dataclass

from gssa_cli.numerics.integration import Rule
from gssa_cli.policy.protocol import Policy
from gssa_cli.solver.adaptive.cloud import Cloud
from gssa_cli.solver.adaptive.points import Points


@dataclass(frozen=True)
class Plan:
    degree: int
    most_terms: int
    rule: Rule
    failures: int  # after which the degree is given up
    share: float  # of the error of approximation, below which a step is too small to matter
    is_last: bool
    points_factor: int = 1
    is_rough: bool = False  # a stepping stone, whose simulation need not settle
    may_add_ramps: bool = True
    has_stiff_ramps: bool = False  # less accurate, but tamer at their ends
    needs_root: bool = False  # the least residual of a projection will not do
    is_stiff: bool = False  # with few terms, which can be trusted outside the sample


@dataclass(frozen=True, eq=False)
class Stage:
    """A policy with its simulation."""

    policy: Policy  # before its constraints are enforced
    cloud: Cloud
    error: float = 1.0  # of approximation, roughly as a relative error of the equations
    points: Points | None = None
    rule: str = ""
    rank: int = 0
    condition_number: float = 1.0
    curved: tuple[int, ...] = ()  # the states that need ramps
    needs_knots: bool = False
    is_root: bool = True  # of its projection; otherwise it only has the least residual

    @property
    def scale(self) -> float:
        return self.cloud.simulator.scale
