"""Filling in a spec's defaults for its model, and refusing what makes no sense or cannot fit."""

from gssa_cli import limits
from gssa_cli.errors import InputError
from gssa_cli.evaluation.sample import big_number, check_periods, check_rule
from gssa_cli.model.build import is_linear_in_expectations
from gssa_cli.model.model import Model
from gssa_cli.model.shocks import Shocks
from gssa_cli.numerics.basis import term_count
from gssa_cli.numerics.integration import Rule
from gssa_cli.numerics.regression import METHODS
from gssa_cli.spec.schema import Spec

# (the most normal shocks, the rule), the first that fits.
SOLVING_RULES = [
    (1, Rule("Q", 10)),
    (2, Rule("Q", 5)),
    (10, Rule("M2")),
    (limits.MODEL_VARIABLES, Rule("M1")),
]
TEST_RULES = [(2, Rule("Q", 10)), (3, Rule("Q", 5)), (20, Rule("M2")), (limits.MODEL_VARIABLES, Rule("M1"))]
MAX_ITERATIONS = {"accelerated": 2_000, "damped": 100_000}
DAMPING = 0.1


def with_defaults(spec: Spec, model: Model) -> tuple[Spec, list[str]]:
    """The spec with every key that applies set and every other cleared, and warnings about it."""
    method = METHODS[spec.regression]
    optional = {  # each key's default if it applies, and the setting that decides that
        "eta": (method.default if method.parameter == "eta" else None, "regression"),
        "scale_eta": (True if method.parameter == "eta" else None, "regression"),
        "kappa": (method.default if method.parameter == "kappa" else None, "regression"),
        "damping": (DAMPING if spec.solver == "damped" else None, "solver"),
    }
    filled: dict[str, object] = {"max_iterations": spec.max_iterations or MAX_ITERATIONS[spec.solver]}
    notes = []
    for key, (default, decider) in optional.items():
        given = getattr(spec, key)
        filled[key] = default if given is None or default is None else given
        if given is not None and default is None:
            notes.append(
                f"`{key}` has no effect with {decider}: {getattr(spec, decider)}, and is ignored there."
            )
    rule = Rule.parse(spec.integration) if spec.integration else _rule_for(model.shocks, SOLVING_RULES)
    test_rule = max(_rule_for(model.shocks, TEST_RULES), rule, key=lambda candidate: candidate.exact_degree)
    if spec.test.integration:
        test_rule = Rule.parse(spec.test.integration)
        if test_rule.exact_degree < max(rule.exact_degree, 2):
            notes.append(
                f"The test rule {test_rule} is a weak check of {rule}: the errors reported may mislead."
            )
    if spec.innovations and spec.innovations == spec.test.innovations:
        notes.append("The test uses the solving sample's innovations, so its sample is not fresh.")
    if (
        spec.seed
        and spec.innovations
        and spec.test.innovations
        and not any(r.is_random and r.J > 1 for r in (rule, test_rule))
    ):
        notes.append(
            "`seed` has no effect on the solution, because both samples come from innovations files."
        )
    filled |= {"integration": str(rule), "test": spec.test.model_copy(update={"integration": str(test_rule)})}
    spec = spec.model_copy(update=filled)
    _check_sense(spec, model, rule)
    _check_size(spec, model)
    check_rule(rule, model.shocks, ("integration",))
    check_rule(test_rule, model.shocks, ("test", "integration"))
    return spec, notes


def _rule_for(shocks: Shocks, rules: list[tuple[int, Rule]]) -> Rule:
    return next(rule for most, rule in rules if shocks.dimensions <= most)


def _check_sense(spec: Spec, model: Model, rule: Rule) -> None:
    if not spec.normalize and (spec.principal_components or spec.regression == "rls-tikhonov-svd"):
        method = "principal_components" if spec.principal_components else f"regression: {spec.regression}"
        raise InputError(f"{method} needs centred and scaled data. Remove normalize: false.", ("normalize",))
    if rule == Rule("MC", 1) and not is_linear_in_expectations(model):
        raise InputError(
            "MC(1) needs equations that are linear in E[...]: inside a power or another function, "
            "its noise does not average out. Use Q(J), M1 or M2.",
            ("integration",),
        )


def _check_size(spec: Spec, model: Model) -> None:
    states = model.states.size
    terms = term_count(states, spec.degree)
    fitting = [d for d in range(1, spec.degree) if _fits(term_count(states, d), spec.T)]
    lower = f"degree: {fitting[-1]}" if fitting else "fewer states"
    count = f"Degree {spec.degree} in {states} states has {big_number(terms)} coefficients"
    if terms > limits.TERMS:
        raise InputError(f"{count}; the limit is {limits.TERMS:,}. Use {lower}.", ("degree",))
    if terms > spec.T:
        other = f", or use {lower}" if fitting else ""
        raise InputError(
            f"{count}, but T is only {spec.T:,} periods. Raise T well above {terms:,}{other}.", ("T",)
        )
    if not _fits(terms, spec.T):
        raise InputError(
            f"{count}, and T times that is above the limit of {limits.ARRAY_NUMBERS:,}. "
            f"Use T: {limits.ARRAY_NUMBERS // terms} or less.",
            ("T",),
        )
    check_periods(spec.T, model, ("T",))
    check_periods(spec.test.T + spec.test.burn_in, model, ("test", "T"))


def _fits(terms: int, T: int) -> bool:
    return terms <= min(T, limits.TERMS) and terms * T <= limits.ARRAY_NUMBERS
