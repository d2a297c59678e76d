"""A table, and how it is written as text, Markdown and LaTeX. Whatever it holds stays text in all three."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

DASH = "-"
GAP = "  "
NOTE_WIDTH = 110
CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


@dataclass(frozen=True)
class Table:
    """The first column is text, and the others are numbers."""

    header: list[str]
    rows: Sequence[list[str] | str]  # a string is the heading of a panel
    groups: list[str] = field(default_factory=list)  # headings that share the other columns equally
    title: str = ""
    note: str = ""

    @property
    def span(self) -> int:
        return (len(self.header) - 1) // max(len(self.groups), 1)


def printable(text: str) -> str:
    """Gives one line, without the control characters that would steer a terminal."""
    return CONTROL.sub(lambda found: " " if found[0].isspace() else ascii(found[0])[1:-1], text)


def as_text(table: Table) -> str:
    rows = [printable(r) if isinstance(r, str) else [*map(printable, r)] for r in [table.header, *table.rows]]
    widths = [
        max(map(_width, cells)) for cells in zip(*(r for r in rows if isinstance(r, list)), strict=True)
    ]
    headings = [" " * widths[0]]
    for position, group in enumerate(map(printable, table.groups)):
        first = 1 + position * table.span
        room = sum(widths[first : first + table.span]) + len(GAP) * (table.span - 1)
        wider = max(_width(group) - room, 0) + 2
        widths[first] += wider
        headings.append(_right(group, room + wider))

    def line(row: list[str] | str) -> str:
        if isinstance(row, str):
            return row
        return GAP.join([_left(row[0], widths[0]), *map(_right, row[1:], widths[1:])]).rstrip()

    rule = "-" * (sum(widths) + len(GAP) * (len(widths) - 1))
    lines = [printable(table.title), GAP.join(headings).rstrip(), line(rows[0]), rule, *map(line, rows[1:])]
    return "\n".join(filter(None, [*lines, *_note_lines(printable(table.note))])) + "\n"


def _note_lines(note: str) -> list[str]:
    """Wraps a note. A long note is broken between its sentences."""
    lines = [""]
    for sentence in re.split(r"(?<=\.) (?=[A-Z])", note):
        if lines[-1] and len(lines[-1]) + len(sentence) >= NOTE_WIDTH:
            lines.append("")
        lines[-1] = f"{lines[-1]} {sentence}".lstrip()
    return lines


def _width(text: str) -> int:
    """Measures a text in a terminal, where a Chinese character takes two places and an accent none."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len  # slow to import

    return cell_len(text)


def _left(text: str, width: int) -> str:
    return text + " " * (width - _width(text))


def _right(text: str, width: int) -> str:
    return " " * (width - _width(text)) + text


def markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&$~#]", r"\\\g<0>", printable(text))


def as_markdown(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return f"| {' | '.join(cells)} |"

    header, columns = list(map(markdown_text, table.header)), len(table.header)
    for position, group in enumerate(table.groups):  # Markdown has no cells that span columns
        header[1 + position * table.span] = f"{markdown_text(group)}: {header[1 + position * table.span]}"
    lines = [line(header), line(["---"] + ["---:"] * (columns - 1))]
    for row in table.rows:
        if isinstance(row, str):
            lines.append(line([f"**{markdown_text(row)}**"] + [""] * (columns - 1)))
        else:
            lines.append(line([markdown_text(cell).lstrip() for cell in row]))
    parts = [table.title and f"## {markdown_text(table.title)}", "\n".join(lines), markdown_text(table.note)]
    return "\n\n".join(filter(None, parts)) + "\n"


GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
GREEK_NAMES = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon "
    "phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*`"},  # after \\ these would be read as its options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "−": "$-$",
    **{letter: f"$\\{name}$" for letter, name in zip(GREEK, GREEK_NAMES.split(), strict=True)},
}


def latex_text(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(LATEX.get(sign, sign) for sign in printable(text)))


def as_latex(table: Table) -> str:
    """Writes a table for the booktabs package: a float if it has a title, and else a bare tabular."""
    span, columns = table.span, len(table.header)

    def line(row: list[str] | str) -> str:
        if isinstance(row, str):
            return rf"\addlinespace\multicolumn{{{columns}}}{{l}}{{\textit{{{latex_text(row)}}}}} \\"
        numbers = ("--" if cell == DASH else re.sub(r"^-(?=\d)", "$-$", latex_text(cell)) for cell in row[1:])
        return " & ".join([latex_text(row[0]), *numbers]) + r" \\"

    lines = [rf"\begin{{tabular}}{{l{'r' * (columns - 1)}}}", r"\toprule"]
    if table.groups:
        groups = "".join(rf" & \multicolumn{{{span}}}{{c}}{{{latex_text(group)}}}" for group in table.groups)
        rules = " ".join(rf"\cmidrule(lr){{{i + 1}-{i + span}}}" for i in range(1, columns, span))
        lines += [groups + r" \\", rules]
    lines += [line(table.header), r"\midrule", *map(line, table.rows), r"\bottomrule", r"\end{tabular}"]
    if table.note:
        lines.append(rf"\par\smallskip{{\footnotesize {latex_text(table.note)}\par}}")
    if table.title:
        opening = [r"\begin{table}[p]", rf"\caption{{{latex_text(table.title)}}}"]
        lines = [*opening, r"\centering\scriptsize\setlength{\tabcolsep}{2.5pt}", *lines, r"\end{table}"]
    return "\n".join(lines) + "\n"


FORMATS: dict[str, Callable[[Table], str]] = {"text": as_text, "markdown": as_markdown, "latex": as_latex}


def seconds(value: float) -> str:
    """Writes two significant digits, but no fractions of a millisecond."""
    decimals = 1 - math.floor(math.log10(max(value, 1e-9)))
    return f"{value:.{max(0, min(3, decimals))}f}"


def number(value: float | None, digits: int = 6) -> str:
    # Adding zero turns -0.0 into 0.0.
    return DASH if value is None or math.isnan(value) else f"{value + 0:.{digits}g}"


def fixed(value: float | None, decimals: int) -> str:
    return DASH if value is None else f"{round(value, decimals) + 0:.{decimals}f}"


def numbers_table(header: list[str], rows: Iterable[Iterable[Any]], digits: int = 6, **words: str) -> Table:
    """Builds a table from rows of a name and then numbers or texts. `words` are its title and its note."""
    cells = [
        [str(name), *(x if isinstance(x, str) else number(x, digits) for x in row)] for name, *row in rows
    ]
    return Table(header, cells, [], **words)


def with_error(value: float, error: float | None) -> str:
    """Writes a value as in 0.3312 (0.0004): the digits end where the standard error's second does."""
    if not error or error < 1e-7 * abs(value) or max(abs(value), error) < 1e-12:
        return number(value)
    decimals = max(1 - math.floor(math.log10(error)), 0)
    if decimals > 9:
        return f"{value:.4g} ({error:.1g})"
    return f"{value:.{decimals}f} ({error:.{decimals}f})"
