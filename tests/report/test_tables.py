import shutil
import statistics
from itertools import product
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, SMALL, csv_rows, write

from gssa_cli.io.csv_writer import field
from gssa_cli.io.sheet import unquoted
from gssa_cli.report.pivot import pivot

FOLDER = ROOT / "tests/samples/format-1/folder"  # two seeds at each of ρ = 0.9 and ρ = 1, which fails


def cells(markdown):
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in markdown.splitlines() if "|" in line]


def test_degrees_go_down_and_a_failure_is_a_dash(gssa):
    table = cells(gssa("table", FOLDER, "--format", "markdown", "--columns", "rho").out)
    first = csv_rows(FOLDER / "results.csv")[0]
    assert table[0] == ["degree", "rho=0.9: mean", "max", "CPU", "rho=1: mean", "max", "CPU"]
    assert table[2][0] == "**seed=0**"
    assert table[3][:3] == ["1", *(f"{float(first[key]):.2f}" for key in ("mean_error", "max_error"))]
    assert table[3][4:] == ["-"] * 3


def test_a_summary_over_seeds(gssa):
    table = cells(
        gssa(
            "table", FOLDER, "--format", "markdown", "--over-seeds", "--rows", "rho", "--columns", "degree"
        ).out
    )
    rows = csv_rows(FOLDER / "results.csv")
    errors = [float(row["mean_error"]) for row in rows if row["status"] == "solved" and row["degree"] == "1"]
    assert table[2][:2] == ["0.9", f"{statistics.mean(errors):.2f} ±{statistics.stdev(errors):.2f}"]


def test_an_unknown_key_and_a_folder_without_results(refusal):
    assert "Did you mean 'seed'" in refusal("table", FOLDER, "--rows", "sed")
    assert "has no results.csv" in refusal("table", ".")


def test_a_row_cut_short_is_left_out_with_a_warning(gssa):
    shutil.copytree(FOLDER, "out")
    Path("out/results.csv").write_bytes((FOLDER / "results.csv").read_bytes()[:-60])
    ran = gssa("table", "out")
    assert ran.status == 0 and "1 incomplete row" in ran.err


@pytest.mark.parametrize(
    ("label", "in_csv", "in_markdown", "in_latex"),
    [
        ("=1+1", "'=1+1", "=1+1", "=1+1"),
        ("a_b & 5%", "a_b & 5%", r"a\_b \& 5%", r"a\_b \& 5\%"),
        ("[red]", "[red]", r"\[red\]", "{[}red{]}"),
        (r"<b>|\x", r"<b>|\x", r"\<b\>\|\\x", r"\textless{}b\textgreater{}\textbar{}\textbackslash{}x"),
    ],
)
def test_a_label_stays_text(label, in_csv, in_markdown, in_latex, gssa):
    assert label in gssa("run", write("spec.yaml", SMALL | {"label": label}), "--out", "out").out
    assert csv_rows("out/results.csv")[0]["label"] == in_csv
    for style, expected in (("text", label), ("markdown", in_markdown), ("latex", in_latex)):
        assert expected in gssa("table", "out", "--columns", "label", "--format", style).out


@given(st.text("'=+-@ \ta1"))
def test_text_is_never_a_formula_and_reads_back(text):
    assert not field(text).lstrip().startswith(tuple("=+-@")) and unquoted(field(text)) == text


def result_row(cell, **settings):
    numbers = {"mean_error": f"-{cell}", "max_error": "-1", "cpu_seconds": "1", "iterations": "7"}
    return {"cell": str(cell), "degree": "1", "status": "solved"} | numbers | settings


METHODS = [("ols", "", ""), ("rls-tsvd", "10", ""), ("rls-tsvd", "100", ""), ("rls-tikhonov", "", "1")]


@pytest.mark.parametrize(
    ("down", "across"),
    [([], []), ([], ["regression"]), (["kappa"], ["regression"]), (["kappa"], []), ([], ["T"])],
)
def test_a_key_that_only_some_methods_take_leaves_no_blanks(down, across):
    rows = [
        result_row(cell, regression=regression, kappa=kappa, eta=eta, T=T)
        for cell, ((regression, kappa, eta), T) in enumerate(product(METHODS, ("100", "200")), 1)
    ]
    lines = [line for line in pivot(rows, down, across).rows if isinstance(line, list)]
    assert all(cell for line in lines for cell in line[1:])
    assert {cell for line in lines for cell in line[1::3]} == {f"-{cell}.00" for cell in range(1, 9)}


def test_statistics_are_chosen_by_name(gssa, refusal):
    table = cells(
        gssa(
            "table",
            FOLDER,
            "--format",
            "markdown",
            "--statistics",
            "iterations,max",
            "--where",
            "rho=0.9",
            "--where",
            "seed=0",
        ).out
    )
    first = csv_rows(FOLDER / "results.csv")[0]
    assert table[0] == ["degree", "iterations", "max"] and table[2][1] == first["iterations"]
    assert "Did you mean 'iterations'" in refusal("table", FOLDER, "--statistics", "iteration")
