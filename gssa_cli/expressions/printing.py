"""A term as the text of a model file, with no more brackets than it needs."""

from gssa_cli.expressions.terms import COMPARISONS, ZERO, Term

COMPARISON, SUM, PRODUCT, POWER, ATOM = range(5)  # how tightly each binds
BINDING = {"+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "^": POWER}
Printed = tuple[str, int]


def number_text(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def text_of(term: Term) -> str:
    printed: dict[Term, Printed] = {}
    for part in term.parts:
        printed[part] = _print(part, [printed[arg] for arg in part.args])
    return printed[term][0]


def equation_text(left: Term, right: Term) -> str:
    if left is not ZERO or right.op != "min":
        return f"{text_of(left)} = {text_of(right)}"
    inequalities = (gap.args if gap.op == "-" else (gap, ZERO) for gap in right.args)
    return " _|_ ".join(f"{text_of(larger)} >= {text_of(smaller)}" for larger, smaller in inequalities)


def _print(term: Term, args: list[Printed]) -> Printed:
    if term.op == "number":
        return number_text(term.value), PRODUCT if term.value < 0 else ATOM
    if not args:
        return (f"{term.name}({term.date:+})" if term.date else term.name), ATOM
    if term.op == "expect":
        return f"E[{args[0][0]}]", ATOM
    if term.op == "negative":
        return f"-{_following(args[0], PRODUCT)}", PRODUCT
    if term.op in ("index", "entry"):
        vector = f"({args[0][0]})" if term.args[0].op in ("index", "entry") else _bracketed(args[0], ATOM)
        return f"{vector}[{', '.join(text for text, _ in args[1:])}]", ATOM
    if term.op == "@":
        return f"({args[0][0]} @ {_bracketed(args[1], ATOM)})", ATOM
    if term.op in COMPARISONS:
        return f"({_bracketed(args[0], SUM)} {term.op} {_bracketed(args[1], SUM)})", ATOM
    if term.op not in BINDING:
        return f"{term.op}({', '.join(text for text, _ in args)})", ATOM
    binding = BINDING[term.op]
    left = _bracketed(args[0], ATOM if binding == POWER else binding)
    right = _following(args[1], binding if term.op in ("+", "*") else binding + 1)
    return (f"{left} {term.op} {right}" if binding == SUM else f"{left}{term.op}{right}"), binding


def _bracketed(printed: Printed, needed: int) -> str:
    text, binding = printed
    return text if binding >= needed else f"({text})"


def _following(printed: Printed, needed: int) -> str:
    """Brackets an operand where needed. After an operator, a minus sign is easier to read in brackets."""
    return f"({printed[0]})" if printed[0].startswith("-") else _bracketed(printed, needed)
