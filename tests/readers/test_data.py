"""Files of data, as publishers and spreadsheets save them."""

import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat
from support import write

from gssa_cli.data.table import read_table
from gssa_cli.support.errors import GssaWarning, InputError

C, Y = [2.5, 2.75, 2.25, 3.125, 2.0], [3.5, 3.25, 4.0, 3.75, 4.5]
QUARTERS = [(1968, 3), (1968, 4), (1969, 1), (1969, 2), (1969, 3)]
LABELS = [f"{year}Q{quarter}" for year, quarter in QUARTERS]


def lines(form):
    days = [datetime(year, 3 * quarter - 2, 1) for year, quarter in QUARTERS]
    return [
        form.format(
            day=day, q=q, c=c, y=y, n=41 + n, decimal=year + (q - 1) / 4, serial=day.toordinal() - 693594
        )
        for n, (day, (year, q), c, y) in enumerate(zip(days, QUARTERS, C, Y, strict=True))
    ]


def read(*rows, **options):
    return read_table(Path(write("data.csv", "\n".join(rows) + "\n")), ["c", "y"], **options)


def is_clean(table, dates=LABELS):
    labels = None if table.dates is None else list(map(str, table.dates))
    return {name: values.tolist() for name, values in table.columns.items()} == {
        "c": C,
        "y": Y,
    } and labels == dates


@pytest.mark.parametrize(
    "date",
    [
        *["{day:%Y-%m-%d}", "{day:%Y-%m-%d} 00:00:00", "{day:%m/%d/%Y}", "{day:%d/%m/%Y}", "{day:%d.%m.%y}"],
        *["{day:%Y}Q{q}", "{day:%Y}-Q{q}", "Q{q} {day:%Y}", "{q}Q{day:%y}", "{day:%Y}:{q}", "{day:%Y}.{q}"],
        *[
            "{day:%b-%y}",
            "{day:%B %Y}",
            "{day:%d%b%Y}",
            "{day:%YM%m}",
            "{day:%Y%m%d}",
            "{decimal}",
            "{serial}",
        ],
    ],
)
def test_rows_go_by_their_dates(date):
    rows = lines(date + ",{c},{y}")
    assert is_clean(read("date,c,y", *[rows[i] for i in (4, 2, 3, 0, 1)]))


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ('date,"GDP\n% (real)",c,y', "{day:%F},10,{c},{y}"),
        ("date,note,c,y", '{day:%F},"revised\nin 2020",{c},{y}'),
        ("geo,LAST UPDATE,TIME_PERIOD,c,y,hours", "DE,01/02/24 23:00:00,{day:%Y}-Q{q},{c},{y},NA"),
        ("year,quarter,c,y", "{day:%Y}.0,{q}.0,{c},{y}"),
        ("Year,Period,c,y", "{day:%Y},Q0{q},{c},{y}"),
        ("On c and y\n\nDate;C;Y\n;billions;index", "{day:%F};{c};{y}"),
        ("TIME\tc\ty", "{day:%Y}-Q{q} \t{c} p\t{y} "),
    ],
)
def test_headings_are_found_by_their_names(heading, form):
    assert is_clean(read(heading, *reversed(lines(form)), "", "Source: a survey"))


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ('"c" "y" "k"', '"{n}" {c} {y} 38'),
        ("label,c,y,Remarks", "point a,{c},{y},checked"),
        ("c,y", "{c},{y},"),
    ],
)
def test_rows_without_dates_keep_their_order(heading, form):
    assert is_clean(read(heading, *lines(form)), None)


@pytest.mark.parametrize(("first", "dates"), [("{day:%F}", LABELS), ("a", None)])
def test_a_footer_is_left_out_with_a_note(first, dates):
    with pytest.warns(GssaWarning, match=r"row 7 \('Grand Total'\), row 8 \('Std dev'\)"):
        table = read("date,c,y", *lines(first + ",{c},{y}"), "Grand Total,12.6,19", "Std dev,0.4,0.5")
    assert is_clean(table, dates)


@pytest.mark.parametrize("mark", [":", "..", ".", "#N/A", "", ": c"])
def test_marks_of_missing_values(mark):
    table = read("DATE,c,y", f"1968-04-01,{mark},1", *lines("{day:%F},{c},{y}"))
    np.testing.assert_equal(table.columns, {"c": [np.nan, *C], "y": [1, *Y]})


def test_decimal_marks_and_thousands():
    table = read("c;y", "1.234,5;1 234,5", "2.000;−0,125")
    np.testing.assert_equal(table.columns, {"c": [1234.5, 2000], "y": [1234.5, -0.125]})
    assert read("c", '"1,234.5"', '"2,000"').columns["c"].tolist() == [1234.5, 2000]


def test_periods_may_go_across():
    years = [str(year) for year in range(1960, 1965)]
    rows = [["Country", "Indicator", "Code", *years], ["US", "c", "NE.C", *C], ["US", "y", "NY.G", *Y]]
    assert is_clean(read('"Source","WDI",', "", *(",".join(map(str, row)) for row in rows)), years)
    rows = [["freq,item,geo\\TIME_PERIOD", *LABELS], ["Q,c,DE", *C], ["Q,y,DE", *Y]]
    assert is_clean(read(*(" \t".join(map(str, row)) for row in rows)))


def test_a_workbook_and_a_mat_file():
    book = openpyxl.Workbook()
    for row in [["FRED Graph Observations"], ["c", "Consumption"], ["y", "Output"]]:
        book.active.append(row)
    sheet = book.create_sheet("Quarterly")
    sheet.append(["observation_date", "c", "y"])
    for (year, quarter), c, y in zip(QUARTERS, C, Y, strict=True):
        sheet.append([datetime(year, 3 * quarter - 2, 1), c, y])
    book.save("data.xlsx")
    assert is_clean(read_table(Path("data.xlsx"), ["c", "y"]))
    savemat("data.mat", {"c": np.array(C)[:, None], "y": Y, "title": "US"})
    assert is_clean(read_table(Path("data.mat"), ["c", "y"]), None)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["year,country,c", "1960,US,1", "1961,US,2", "1960,FR,3"], "1960 is repeated.*country is US and FR"),
        (["date,c", "1990Q1,1", "1990Q2,2", "1995Q3,3"], "missing between 1990Q2, in row 3, and 1995Q3"),
        (["period,c", "1,1", "2,2", "4,3"], "missing between 2"),
        (["label,c,y", "a,#DIV/0!,#DIV/0!", "b,1,2"], "row 2, c: '#DIV/0!' is not a number"),
        (["date,c", "1990Q1,1", "1990Q2,see note", "1990Q3,3"], "row 3, c: 'see note'"),
        (["c,y", '"1,234",1', '"1,250",2'], "thousands or decimals"),
        (["c,y", "2,75,3,5", "2,5,3,25"], "longer"),
        (["date,cc", "1990Q1,1"], "no column headed c or y. Its headings are: date, cc"),
    ],
)
def test_faults_are_refused_by_name(rows, words):
    with pytest.raises(InputError, match=words):
        read(*rows)


def test_commands_that_read_no_data_do_not_import_pandas():
    modules = "gssa_cli.api.solving, gssa_cli.cli.analysing, gssa_cli.calibration.targets"
    code = f"import sys, {modules}, gssa_cli.data.innovations; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_row_of_units_with_a_dash_is_no_period():
    table = read_table(Path(write("d.csv", "y,r\nbillions,-\n1,2\n3,4\n")), ["y", "r"])
    assert table.columns["r"].tolist() == [2, 4]
