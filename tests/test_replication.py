import pytest
import yaml
from support import ROOT

from gssa_cli.io.csv_writer import field
from gssa_cli.runs.runner import CellWork
from gssa_cli.spec.cell import Cells
from gssa_cli.spec.grid import read_grid
from replication import cells, comparison

pytestmark = pytest.mark.filterwarnings("ignore:`damping` has no effect")
NAMES = sorted(path.stem for path in (ROOT / "configs/tables").glob("*.yaml"))


def grid(name):
    return Cells(read_grid(ROOT / f"configs/tables/{name}.yaml"))


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("table1", {"regression": "ls-svd", "basis": "hermite"}),
        ("table1", {"regression": "rlad-dp", "eta": 1e-4}),
        ("table2", {"T": 10_000, "integration": "Q(2)"}),
        ("table3", {"parameters.gamma": 0.1, "regression": "rls-tsvd"}),
        ("table4", {"basis": "hermite", "regression": "rls-tsvd"}),
        ("table5", {"parameters.N": 6, "integration": "Q(1)"}),
        ("table5", {"parameters.N": 100, "regression": "rls-tsvd"}),
    ],
    ids=str,
)
def test_a_slice_of_each_table_is_within_the_bands(name, wanted):
    (cell,) = (cell for cell in grid(name) if wanted.items() <= cell.columns.items())
    rows = [{key: field(value) for key, value in row.items()} for row in CellWork(cell).solve().rows]
    gaps = [pair.gaps for pair in cells.paired(name, rows)]
    assert len(gaps) == cell.settings.degree
    assert all(mean <= 0.6 and largest <= 0.8 for mean, largest in gaps), gaps


@pytest.mark.parametrize("name", NAMES)
def test_the_committed_results_are_whole_and_every_miss_has_a_cause(name):
    pairs = cells.whole_table(name, ROOT / "results")
    assert len({pair.ours["cell"] for pair in pairs}) == len(list(grid(name)))
    causes = yaml.safe_load(comparison.CAUSES.read_text(encoding="utf-8"))
    assert comparison.UNEXPLAINED not in {
        comparison.cause_of(p, causes) for p in pairs if p.is_miss or p.is_lost
    }


def test_the_means_of_table_5_are_put_on_one_footing():
    pair = next(
        p for p in cells.whole_table("table5", ROOT / "results") if p.published["mean_error"] == "-4.65"
    )
    assert pair.published_mean == pytest.approx(-3.99, abs=0.01)
