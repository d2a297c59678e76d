"""Cutting MATLAB text into statements, without its comments."""

import re

from gssa_cli.dynare.syntax.scanner import ExpandedText
from gssa_cli.dynare.syntax.statements import Matlab

PIECE = re.compile(
    r"""(?P<blank> \.\.\.[^\n]*\n? | (?:%|//)[^\n]* | /\*.*?(?:\*/|\Z) )
      | (?<=[\w)\]}.'])'                                  # a transpose
      | '(?:[^'\n]|'')*+' | "[^"\n]*" | \w+ | .""",
    re.VERBOSE | re.DOTALL,
)
# A bracket that is left open must not swallow the model.
DYNARE_RESUMES = re.compile(
    r"\s*(var|varexo|parameters|model|shocks|initval|steady|steady_state_model|stoch_simul|end)\b|\s*\w+\s*=[^=]"
)


def matlab_line(source: ExpandedText, start: int) -> tuple[list[Matlab], int]:
    """The statements from `start` to the end of the line, with its continuations, and where they end."""
    statements: list[Matlab] = []
    pieces: list[str] = []
    depth, end = 0, len(source.text)

    def finish() -> None:
        if text := "".join(pieces).strip():
            statements.append(Matlab(source.place_of(start), text))
        pieces.clear()

    for match in PIECE.finditer(source.text, start):
        piece = " " if match["blank"] else match[0]
        if piece == "\n" and (depth <= 0 or DYNARE_RESUMES.match(source.text, match.end())):
            end = match.end()
            break
        depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
        if piece in (";", ",") and depth <= 0:
            finish()
        else:
            pieces.append(piece)
    finish()
    return statements, end


def matlab_statements(source: ExpandedText, start: int, end: int) -> list[Matlab]:
    """Those of text that is all MATLAB's, where %{ and %} also make a comment."""
    statements: list[Matlab] = []
    block_comment = re.compile(r"[ \t]*%\{[ \t]*\n.*?(?:^[ \t]*%\}|\Z)", re.DOTALL | re.MULTILINE)
    while start < end:
        if comment := block_comment.match(source.text, start, end):
            start = comment.end()
        else:
            found, start = matlab_line(source, start)
            statements += found
    return statements
