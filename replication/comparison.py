"""The page and the figure that put our results beside a paper's."""

import statistics
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import yaml
from matplotlib.figure import Figure

from gssa_cli.report.canvas import panels
from gssa_cli.report.pivot import measures
from gssa_cli.report.table import DASH, Table, as_markdown
from replication.cells import ARTICLE, MAX_BAND, MEAN_BAND, Pair, table_name

CAUSES = Path(__file__).with_name("causes.yaml")
UNEXPLAINED = "No cause is on record for these."

INTRODUCTION = f"""\
`make {{target}}` writes this page; [the manual](../docs/replication.md) gives the settings. Errors are log10.
The shocks differ from the authors', so the numbers differ too. A cell that both sides solved is a **miss** if
ours is worse by more than {MEAN_BAND} in the mean or {MAX_BAND} in the maximum.

The published CPU times are from MATLAB on a 2.66 GHz Core 2 Quad. They are shown as printed, and say nothing
about a speed-up on equal hardware; [the benchmarks](../docs/performance.md) measure that.
"""
FOOTING = """
The article's Table 5 averages 4N + 1 conditions, of which only the N Euler equations have any error. Its
means are raised here by log10((4N + 1)/N) to give the Euler mean that gssa reports. The maxima need no
change. The marginal-utility panel of Table 3 and the ordinary RLS-Tikhonov column of Table 4 are shown, but
set aside in the summary. Both sides cumulate CPU time over degrees.
"""


def page(pairs: Sequence[Pair], figure_name: str) -> str:
    paper = pairs[0].paper
    name = "the 2011 article" if paper == ARTICLE else f"NBER Working Paper {paper.removeprefix('nber')}"
    tables = {number: list(group) for number, group in groupby(pairs, lambda pair: pair.published["table"])}
    parts = [
        f"# gssa beside {name}\n",
        INTRODUCTION.format(target="tables" if paper == ARTICLE else "companion-tables")
        + (FOOTING if paper == ARTICLE else ""),
        as_markdown(_summary(tables | {"all": list(pairs)})),
        f"![Our errors against the published ones]({figure_name})\n",
        *_explanations(pairs),
        *(as_markdown(_cells(group, f"Table {number}, cell by cell")) for number, group in tables.items()),
    ]
    return "\n".join(parts)


def _summary(tables: dict[str, list[Pair]]) -> Table:
    rows: list[list[str] | str] = []
    for number, pairs in tables.items():
        counted = [pair for pair in pairs if not pair.is_set_aside]
        gaps = [pair.gaps for pair in counted if pair.gaps]
        within = len(gaps) - sum(pair.is_miss for pair in counted)
        gained = sum(pair.ours["status"] == "solved" != pair.published["status"] for pair in counted)
        counts = [
            len(pairs),
            len(pairs) - len(counted),
            sum(pair.is_lost for pair in counted),
            gained,
            len(gaps),
        ]
        medians = [f"{statistics.median(side):+.2f}" for side in zip(*gaps, strict=True)]
        rows.append([number, *map(str, counts), f"{within} ({within / len(gaps):.1%})", *medians])
    header = ["table", "cells", "set aside", "only the paper solved", "only gssa solved", "both solved"]
    header += ["within the bands", "median gap, mean", "median gap, max"]
    return Table(
        header, rows, title="Summary", note="A gap is ours minus theirs, so a negative one is better."
    )


def cause_of(pair: Pair, causes: dict[str, dict]) -> str:
    """Each cause lists its cells as [table, panel, column, degrees]."""
    number, panel, column = pair.place
    place = [table_name(pair.paper, number), panel, column]
    for title, cause in causes.items():
        if any(cell[:3] == place and int(pair.published["degree"]) in cell[3] for cell in cause["cells"]):
            return title
    return UNEXPLAINED


def _explanations(pairs: Sequence[Pair]) -> list[str]:
    causes = yaml.safe_load(CAUSES.read_text(encoding="utf-8"))
    by_cause: dict[str, list[Pair]] = {}
    for pair in pairs:
        if pair.is_miss or pair.is_lost:
            by_cause.setdefault(cause_of(pair, causes), []).append(pair)
    parts = ["## Misses, and cells that only the paper solved\n"] if by_cause else []
    for title, group in by_cause.items():
        parts += [
            f"### {title}\n",
            *([causes[title]["why"]] if title in causes else []),
            as_markdown(_cells(group)),
        ]
    return parts


def _cells(pairs: Sequence[Pair], title: str = "") -> Table:
    rows: list[list[str] | str] = []
    is_diluted = any(pair.is_diluted for pair in pairs)
    for place, group in groupby(pairs, lambda pair: pair.place):
        rows.append("Table " + "; ".join(place))
        for pair in group:
            mean, largest, cpu = measures([pair.ours])
            theirs = [pair.published[key] or DASH for key in ("mean_error", "max_error", "cpu_seconds")]
            euler = DASH if pair.published_mean is None else f"{pair.published_mean:.2f}"
            remarks = [
                pair.ours["status"] if mean == DASH else "",
                "miss" if pair.is_miss else "",
                "set aside" if pair.is_set_aside else "",
            ]
            rows.append(
                [
                    pair.published["degree"],
                    mean,
                    theirs[0],
                    *([euler] if is_diluted else []),
                    largest,
                    theirs[1],
                    cpu,
                    theirs[2],
                    ", ".join(filter(None, remarks)),
                ]
            )
    header = [
        "degree",
        "mean",
        "published",
        *(["as Euler mean"] if is_diluted else []),
        "max",
        "published",
        "CPU",
        "published",
        "remark",
    ]
    return Table(header, rows, title=title)


def scatter(figure: Figure, pairs: Sequence[Pair]) -> None:
    both = panels(figure, 2)
    figure.set_size_inches(9, 4.8)
    for side, (axes, key, band) in enumerate(
        zip(both, ("mean_error", "max_error"), (MEAN_BAND, MAX_BAND), strict=True)
    ):
        series: dict[str, list[tuple[float, float]]] = {}
        for pair in sorted(pairs, key=lambda pair: pair.is_set_aside):
            if pair.gaps:
                ours = float(pair.ours[key])
                label = "set aside" if pair.is_set_aside else f"Table {pair.published['table']}"
                series.setdefault(label, []).append((ours - pair.gaps[side], ours))
        for label, points in series.items():
            axes.plot(
                *zip(*points, strict=True),
                "kx" if label == "set aside" else "o",
                ms=4,
                alpha=0.7,
                label=label,
            )
        low = axes.get_xlim()[0]
        axes.axline((low, low), slope=1, color="0.4", lw=0.8, label="equal")
        axes.axline((low, low + band), slope=1, color="0.4", lw=0.8, ls="--", label="the band")
        axes.set(xlabel="published", ylabel="gssa", title=f"log10 {key.replace('_', ' ')}")
    figure.legend(*both[0].get_legend_handles_labels(), loc="outside lower center", ncols=8)
