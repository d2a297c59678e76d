import re

import pytest
from support import csv_rows, solved, write


@pytest.fixture
def saved(growth):
    growth.save("s.json")
    return "s.json"


def test_the_business_cycle_table_in_each_format(gssa, saved, growth):
    command = ["moments", saved, "--periods", 2000, "--logs", "--hp", 1600, "--relative-to", "c", "--shares"]
    found = growth.moments(2000, logs=True, hp=1600, relative_to="c")
    header, _, capital, *_ = (
        line.split("|")[1:-1] for line in gssa(*command, "--format", "markdown").out.splitlines()
    )
    assert [cell.strip() for cell in header] == [
        "variable",
        "std",
        "std / c",
        "autocorr",
        "t-1",
        "t",
        "t+1",
        "% e",
    ]
    assert float(capital[1].split()[0]) == pytest.approx(100 * found.std["k"], abs=1e-3)
    assert [float(cell) for cell in capital[4:]] == pytest.approx(
        [*found.cross_correlation["k"].values(), 100], abs=0.005
    )
    latex = gssa(*command, "--format", "latex").out
    assert latex.count(r"\begin{tabular}") == 1 and r"k\_next" in latex and r"\% e" in latex


def test_the_columns_of_the_first_release_come_first_in_the_csv(gssa, saved):
    gssa("moments", saved, "--periods", 100, "--variables", "c,k", "--csv", "m.csv")
    assert list(csv_rows("m.csv")[0])[:6] == ["variable", "mean", "std", "lag 1", "corr c", "corr k"]


def test_against_puts_errors_moments_and_responses_side_by_side(gssa, saved, growth):
    ran = gssa("moments", saved, "--periods", 500, "--against", "linear", "--csv", "m.csv")
    assert f"{growth.linear.errors.mean:.2f}" in ran.out and re.search(r"variable +global +linear\n", ran.out)
    assert float(csv_rows("m.csv")[0]["mean (linear)"]) == growth.linear.moments(500).mean["k"]
    other = solved(parameters={"gamma": 5})
    other.save("averse.json")
    gssa(
        "irf",
        saved,
        "--pairs",
        5,
        "--periods",
        3,
        "--against",
        "averse.json",
        "--bands",
        90,
        "--csv",
        "r.csv",
    )
    first = csv_rows("r.csv")[0]
    assert float(first["c (averse)"]) == other.irf(pairs=5, periods=3)["c"][0]
    assert float(first["c (5%)"]) < float(first["c"]) < float(first["c (95%)"])


def test_printed_shocks_can_be_given_back(gssa, saved):
    start = ["--start", "k=47,a=1.01"]
    gssa("simulate", saved, *start, "--periods", 12, "--seed", 5, "--show-shocks", "--csv", "first.csv")
    gssa("simulate", saved, *start, "--shocks", "first.csv", "--show-shocks", "--csv", "second.csv")
    assert csv_rows("first.csv") == csv_rows("second.csv")
    assert [csv_rows("first.csv")[0][name] for name in ("k", "a", "e")] == ["47", "1.01", ""]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["simulate", "--csv", "."], "is a folder"),
        (["simulate", "--periods", "9" * 400], "finite number"),
        (["simulate", "--start", "k=47,k=48"], "twice"),
        (["simulate", "--start", "47"], "STATE=VALUE"),
        (["simulate", "--shocks", "other.csv"], "no column"),
        (["moments", "--hp", "1e16"], "1e+12"),
        (["moments", "--against", "missing.json"], "missing.json"),
        (["irf", "--bands", "0.9", "--pairs", "2"], "such as 90"),
    ],
)
def test_bad_options(arguments, words, saved, refusal):
    write("other.csv", "x\n1\n2\n")
    assert words in refusal(arguments[0], saved, *arguments[1:])
