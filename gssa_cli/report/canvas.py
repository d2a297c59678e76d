"""What all figures share: panels, plain text, and saving."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gssa_cli.errors import InputError
from gssa_cli.files import replacing

# Without these, a file would carry the date and differ from run to run.
FORMATS: dict[str, dict] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}
STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a $ in a label is a dollar sign
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.titlesize": "medium",
    "legend.frameon": False,
    "legend.fontsize": "small",
    "svg.hashsalt": "gssa",
    "pdf.fonttype": 42,
}


@contextmanager
def drawing(path: Path) -> Iterator[Figure]:
    """A figure that is saved when the block ends, in the format that the path's ending names."""
    ending = path.suffix.lower().lstrip(".")
    if ending not in FORMATS:
        raise InputError(f"{path} must end in .png, .pdf or .svg.")
    with rc_context(STYLE):
        figure = Figure(figsize=(6.4, 4.2), layout="constrained")
        yield figure
        with replacing(path) as file:
            figure.savefig(file, format=ending, dpi=150, metadata=FORMATS[ending])


def panels(figure: Figure, count: int) -> list[Axes]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    if count > 1:
        figure.set_size_inches(3.6 * columns, 2.7 * rows + 0.6)
    return [figure.add_subplot(rows, columns, position + 1) for position in range(count)]
