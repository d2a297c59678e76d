"""What all figures share: panels, plain text, and saving."""

import io
import math
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib import rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gssa_cli.model.selection import unit_in, words_for
from gssa_cli.report.table import printable
from gssa_cli.support.errors import InputError, shorten
from gssa_cli.support.files import replacing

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
# Colours that the colour-blind can tell apart, each with dashes and a marker that survive printing in grey.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9"]
DASHES = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3))]
MARKERS = "os^Dv"
FONT_SIZE = 10
DOTS_PER_INCH = 150
PANEL_INCHES = (3.4, 2.5)
LEGEND_LINE = 0.017  # inches for each point of the font's size
TITLE_CHARACTERS = 12.5  # to the inch
MOST_PANELS = 60
ROUND_STEPS = [1, 2, 5, 10]  # between ticks
GUIDE: dict[str, Any] = {"color": "0.7", "linewidth": 0.8, "zorder": 0}


class PaperFigure(Figure):
    """Keeps its style when its owner saves it later, and shows itself in a notebook without pyplot."""

    def __init__(self, font_size: float = FONT_SIZE) -> None:
        self.style: dict[Any, Any] = STYLE | {"font.size": font_size}
        super().__init__(figsize=(6.4, 4.2), layout="constrained")

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with rc_context(self.style):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def format_of(path: Path) -> str:
    ending = path.suffix.lower().lstrip(".")
    if ending not in FORMATS:
        raise InputError(f"{shorten(path)} must end in .png, .pdf or .svg.")
    return ending


def save(figure: Figure, path: Path) -> None:
    """Saves a figure in the format that the path's ending names."""
    ending = format_of(path)
    with replacing(path) as file:
        figure.savefig(file, format=ending, dpi=DOTS_PER_INCH, metadata=FORMATS[ending])


@contextmanager
def styled(font_size: float = FONT_SIZE) -> Iterator[Figure]:
    """Yields a new figure. What is drawn on it inside the block takes the common style."""
    figure = PaperFigure(font_size)
    with rc_context(figure.style):
        yield figure


@contextmanager
def drawing(path: Path) -> Iterator[Figure]:
    """Yields a figure that is saved when the block ends."""
    with styled() as figure:
        yield figure
    save(figure, path)


def line_style(position: int) -> dict[str, Any]:
    return {"color": COLOURS[position % len(COLOURS)], "linestyle": DASHES[position % len(DASHES)]}


def marked_style(position: int) -> dict[str, Any]:
    return line_style(position) | {"marker": MARKERS[position % len(MARKERS)], "markersize": 4}


def panels(figure: Figure, count: int) -> list[Axes]:
    """Lays out a grid whose last row is centred if it is short."""
    if count > MOST_PANELS:
        raise InputError(f"{count} panels are above the limit of {MOST_PANELS}. Choose fewer variables.")
    columns = {1: 1, 2: 2, 4: 2}.get(count, max(3, math.ceil(math.sqrt(count) - 0.5)))
    rows = math.ceil(count / columns)
    if count > 1:
        figure.set_size_inches(PANEL_INCHES[0] * columns, PANEL_INCHES[1] * rows + 0.6)
    if count == rows * columns:
        return [figure.add_subplot(rows, columns, position + 1) for position in range(count)]
    halves, axes = figure.add_gridspec(rows, 2 * columns), []
    for position in range(count):
        row, column = divmod(position, columns)
        left = 2 * column + (rows * columns - count if row == rows - 1 else 0)
        axes.append(figure.add_subplot(halves[row, left : left + 2]))
    return axes


def name_panel(axes: Axes, labels: Mapping[str, str], units: Mapping[str, str], name: str) -> None:
    """Titles a variable's panel in the model's own words, and gives it the unit."""
    axes.set(title=printable(words_for(labels, name)), ylabel=printable(unit_in(units, name)))


def set_title(figure: Figure, title: str) -> None:
    """Wraps the title to the figure. Matplotlib would read the text between dollar signs as a formula."""
    width = int(TITLE_CHARACTERS * figure.get_figwidth() * FONT_SIZE / rcParams["font.size"])
    figure.suptitle(textwrap.fill(printable(title), max(width, 1)), fontsize="medium")


def shared_legend(figure: Figure, room: bool) -> None:
    """Draws one legend under all panels, with each label once. With `room`, the figure grows to hold it."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        characters_across = 11 * figure.get_figwidth() * FONT_SIZE / rcParams["font.size"]
        most_columns = max(int(characters_across / (max(map(len, entries)) + 4)), 1)
        columns = math.ceil(len(entries) / math.ceil(len(entries) / most_columns))
        if room:
            lines = math.ceil(len(entries) / columns)
            figure.set_figheight(figure.get_figheight() + lines * LEGEND_LINE * rcParams["font.size"])
        figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=columns)
