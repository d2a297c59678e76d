"""Our results, laid out as the papers lay out theirs."""

from collections.abc import Sequence

from gssa_cli.numerics.parallel import slices
from gssa_cli.report.pivot import MEASURES, measures
from gssa_cli.report.table import Table
from replication.cells import ARTICLE, Pair, table_name

MOST_COLUMNS = 5  # that fit a page
TITLES = {
    "table1": "Regression methods on the model with a closed form",
    "table2": "Monte Carlo against Gauss-Hermite integration",
    "table3": "Low and high risk aversion",
    "table4": "Rare disasters",
    "table5": "The multi-country model",
    "nber16708-table1": "Monte Carlo integration",
    "nber16708-table2": "Gauss-Hermite integration",
    "nber16708-table3": "Other risk aversion, persistence and volatility",
    "nber16708-table4": "The multi-country model at degree 2",
    "nber15296-table2": "Methods without regularization",
    "nber15296-table3": "Methods with regularization",
    "nber15296-table4": "Partial depreciation",
    "nber15296-table5": "Exponential against polynomial forms",
}
REMARKS = {
    "table1": "The two regularized columns use the panel's second method: η = 1e-10 and 1e-7 for Tikhonov, "
    "κ = 1e8 and 1e6 for TSVD, and η = 1e-6 and 1e-4 for RLAD. The Hermite data are not normalized.",
    "table5": "Means are over the Euler equations alone. RLS-TSVD uses M2 up to 10 countries and M1 beyond.",
}
CASES = "The cases are the paper's; results.csv has the settings of each."


def paper_tables(pairs: Sequence[Pair]) -> list[Table]:
    """One table, or several if it is too wide for a page."""
    paper = pairs[0].paper
    name = table_name(paper, pairs[0].published["table"])
    columns = list(dict.fromkeys(pair.published["column"] for pair in pairs))
    panels: dict[str, dict[str, dict[str, Pair]]] = {}
    for pair in pairs:
        place = pair.published
        panels.setdefault(place["panel"], {}).setdefault(place["degree"], {})[place["column"]] = pair
    solvers = " and ".join(sorted({pair.ours["solver"] for pair in pairs}))
    timing = "cumulated over degrees" if paper == ARTICLE else "for each degree alone"
    note = (
        f"Computed by gssa with the {solvers} solver and seed {pairs[0].ours['seed']}. Errors are log10. "
        f"CPU is in seconds, {timing}. A dash is a failure. "
        f"{REMARKS.get(name, CASES if paper == 'nber15296' else '')}"
    )
    tables: list[Table] = []
    for part in slices(len(columns), MOST_COLUMNS if len(columns) <= MOST_COLUMNS else MOST_COLUMNS - 1):
        rows: list[list[str] | str] = []
        for panel, degrees in panels.items():
            rows.append(panel.replace("gamma", "γ"))
            rows += [
                [degree, *(value for column in columns[part] for value in measures([cells[column].ours]))]
                for degree, cells in degrees.items()
            ]
        title = f"{TITLES[name]} (continued)" if tables else TITLES[name]
        tables.append(
            Table(["degree", *MEASURES * len(columns[part])], rows, columns[part], title, note.strip())
        )
    return tables
