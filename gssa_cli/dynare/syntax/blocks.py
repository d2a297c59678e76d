"""The parsers of the blocks that describe shocks and estimation."""

from dataclasses import replace

from gssa_cli.dynare.syntax.expressions import parse_expression, parse_list_item
from gssa_cli.dynare.syntax.scanner import Place, Scanner, refuse
from gssa_cli.dynare.syntax.statements import (
    EstimateLine,
    KnownShock,
    ModFile,
    ShockLine,
    ShocksBlock,
    shock_key,
)
from gssa_cli.dynare.syntax.vocabulary import EXOGENOUS
from gssa_cli.expressions.terms import Term
from gssa_cli.support import limits

# The fields that a line of each block has after its name, and before any prior.
ESTIMATION_BLOCKS = {
    "estimated_params": ("start", "lower", "upper"),
    "estimated_params_init": ("start",),
    "estimated_params_bounds": ("lower", "upper"),
    "estimated_params_remove": (),
}
AFTER_PRIOR = ("mean", "std", "third", "fourth")


def read_shocks(scanner: Scanner, file: ModFile, block: str, start: Place) -> None:
    options, entries, known = scanner.options(), [], []
    for _ in scanner.entries(block, start):
        place = scanner.place
        kind = scanner.take("var", "corr") or scanner.unexpected("`var`, `corr` or `end`")
        names = _shock_names(scanner, file, is_pair=kind == "corr")
        if len(names) == 1 and scanner.take(";"):
            if scanner.take("periods"):
                known += _known_shocks(scanner, file.checked(names[0], place, *EXOGENOUS), block)
                continue
            scanner.expect(kind := "stderr")
        else:
            if len(names) == 1 and scanner.take(","):
                names += _shock_names(scanner, file, is_pair=False)
            scanner.expect("=")
        entries.append(ShockLine(place, kind, names, parse_expression(scanner)))
        scanner.expect(";")
    file.statements.append(ShocksBlock(start, entries, known, options))


def _shock_names(scanner: Scanner, file: ModFile, is_pair: bool) -> tuple[str, ...]:
    """A variable's name stands for the error with which it is measured."""
    place, names = scanner.place, [scanner.name()]
    if is_pair:
        scanner.take(",")
        names.append(scanner.name())
    return tuple(file.checked(name, place, *EXOGENOUS, "var") for name in names)


def _known_shocks(scanner: Scanner, name: str, block: str) -> list[KnownShock]:
    place, periods, terms = scanner.place, [], []
    while not scanner.take(";"):
        first = _period(scanner)
        periods.append(range(first, (_period(scanner) if scanner.take(":") else first) + 1))
        scanner.take(",")
    how = scanner.take("values", "add", "multiply") or scanner.unexpected("`values`")
    while not scanner.take(";"):
        terms.append(parse_list_item(scanner))
        scanner.take(",")
    if len(periods) != len(terms):
        refuse(place, f"{name} has {len(periods)} period(s) or ranges of them, but {len(terms)} value(s).")
    how = "multiply" if block == "mshocks" else how
    return [KnownShock(place, name, *pair, how) for pair in zip(periods, terms, strict=True)]


def _period(scanner: Scanner) -> int:
    if not (scanner.token.isascii() and scanner.token.isdigit()):
        scanner.unexpected("a period")
    if float(scanner.token) > limits.DYNARE_PERIOD:
        scanner.fail(f"this period is past the limit of {limits.DYNARE_PERIOD:,}.")
    return int(scanner.next())


def read_estimated(scanner: Scanner, file: ModFile, block: str, start: Place) -> None:
    options = scanner.options()
    file.starts_at_calibration |= "use_calibration" in options
    if "overwrite" in options:
        file.estimated.clear()
    for _ in scanner.entries(block, start):
        place = scanner.place
        kind = scanner.take("stderr", "corr")
        name = shock_key(*_shock_names(scanner, file, is_pair=kind == "corr")) if kind else scanner.name()
        prior, terms = _fields(scanner, ESTIMATION_BLOCKS[block])
        if block == "estimated_params":
            file.estimated[name] = EstimateLine(place, prior, terms)
        elif block == "estimated_params_remove":
            file.estimated.pop(name, None)
        elif line := file.estimated.get(name):  # Dynare passes over one that is not estimated
            file.estimated[name] = replace(line, terms=line.terms | terms)


def _fields(scanner: Scanner, names: tuple[str, ...]) -> tuple[str, dict[str, Term]]:
    prior, terms, pending = "", {}, list(names)
    while scanner.take(","):
        if scanner.token.lower().endswith("_pdf"):
            prior, pending = scanner.next().lower().removesuffix("_pdf"), list(AFTER_PRIOR)
            continue
        name = pending.pop(0) if pending else ""  # the last is the scale of Dynare's own sampler
        if scanner.token not in (",", ";"):
            terms[name] = parse_expression(scanner)
    scanner.expect(";")
    terms.pop("", None)
    return "inv_gamma1" if prior == "inv_gamma" else prior, terms
