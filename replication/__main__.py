"""What the Makefile runs after the sweeps."""

from pathlib import Path

import typer

from gssa_cli.cli.terminal import show
from gssa_cli.report.canvas import drawing
from gssa_cli.report.table import as_latex, as_markdown
from gssa_cli.support.errors import GssaError
from gssa_cli.support.files import write_text
from replication import comparison, layout
from replication.cells import ARTICLE, published_rows, table_name, whole_table
from replication.figures import basis_functions, ergodic_set

RESULTS = Path("results")
app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def table(name: str) -> None:
    """Lay out one finished sweep as the paper does."""
    tables = layout.paper_tables(whole_table(name, RESULTS))
    for ending, style in (("md", as_markdown), ("tex", as_latex)):
        write_text(RESULTS / name / f"table.{ending}", "\n".join(map(style, tables)))
    show(*tables)


@app.command()
def compare(paper: str) -> None:
    """Put all of a paper's tables beside ours."""
    numbers = dict.fromkeys(row["table"] for row in published_rows(paper))
    pairs = [pair for number in numbers for pair in whole_table(table_name(paper, number), RESULTS)]
    name = "comparison" if paper == ARTICLE else f"comparison-{paper}"
    with drawing(RESULTS / f"{name}.png") as figure:
        comparison.scatter(figure, pairs)
    write_text(RESULTS / f"{name}.md", comparison.page(pairs, f"{name}.png"))
    print(f"Wrote {RESULTS / name}.md")


@app.command()
def figures() -> None:
    """Draw the article's figures."""
    for name, draw in (("ergodic-set", ergodic_set), ("basis-functions", basis_functions)):
        with drawing(RESULTS / "figures" / f"{name}.png") as figure:
            draw(figure)


try:
    app()
except GssaError as error:
    raise SystemExit(f"Error: {error}") from None
