"""Files of data, as publishers and spreadsheets save them."""

import subprocess
import sys
import tracemalloc
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from babel.dates import format_date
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
        ("year,month,day,c,y", "{day:%Y},{day:%m},1,{c},{y}"),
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
        (["date,c", "1990Q1,1", "1990Q2,2", "1990Q3,2", "1990Q5,3"], "row 5: '1990Q5' is not a date"),
        (["date,c", "1990Q1,1", "1990Q2,2", ",3"], "row 4: '' is not a date"),
        (["date,c", "1990Q1,1", "1990Q2,2", "1991Q1,3", "1991Q2,3"], "missing between 1990Q2"),
        (["land,date,c", "SE,2000K1,1", "SE,2000K2,2", "NO,2000K1,3"], "2000Q1 is repeated"),
        (["date,c", "Autumn 2000,1", "Summer 2000,2", "Autumn 1999,2"], "'Autumn 2000' is not a known date"),
        ([",c", "2,1.5", "1,2.5", "0,3.5"], "order of the rows is not known"),
        (["c,land", "1,SE", "2,SE", "3,NO", "4,NO"], "order of the rows is not known"),
        (["c", "2.5", "-999.0", "3"], "row 3, c: -999.0 looks like a code"),
        (["c", "120", "-99.99", "20000"], "looks like a code"),
        (["c;y", "995;1", "1.005;2"], "thousands or decimals"),
        (["period,c", "1,1", "2,2", "4,3"], "missing between 2"),
        (["label,c,y", "a,#DIV/0!,#DIV/0!", "b,1,2"], "row 2, c: '#DIV/0!' is not a number"),
        (["date,c", "1990Q1,1", "1990Q2,see note", "1990Q3,3"], "row 3, c: 'see note'"),
        (["c,y", '"1,234",1', '"1,250",2'], "thousands or decimals"),
        (["c,y", "2,75,3,5", "2,5,3,25"], "longer"),
        (["infl,rate", "1,2"], "Its headings are: infl, rate"),
        (["date,cc", "1990Q1,1"], "no column headed c or y. Its headings are: date, cc"),
    ],
)
def test_faults_are_refused_by_name(rows, words):
    with pytest.raises(InputError, match=words):
        read(*rows)


def test_commands_that_read_no_data_do_not_import_pandas():
    modules = "gssa_cli.api.solving, gssa_cli.cli.analysing, gssa_cli.calibration.targets"
    code = f"import sys, {modules}, gssa_cli.data.solver_files; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_row_of_units_with_a_dash_is_no_period():
    table = read_table(Path(write("d.csv", "y,r\nbillions,-\n1,2\n3,4\n")), ["y", "r"])
    assert table.columns["r"].tolist() == [2, 4]


def quarterly(label):
    """Sixteen quarters, newest first, whose values count them."""
    return [f'"{label(2002 + n // 4, n % 4 + 1)}",{n},1' for n in reversed(range(16))]


ROMAN = ["", "I", "II", "III", "IV"]


@pytest.mark.parametrize(
    "form",
    [
        *["{y} {r}", "{r}/{y}", "{y}-{r}", "{r} kw. {y}", "{q}. Quartal {y}", "{q}e kwartaal {y}", "{y}K{q}"],
        *["{q}.º trimestre de {y}", "T{q} {y}", "{y}. {r}. negyedév", "{y} m. {r} ketv.", "{q} кв. {y} г."],
        *[
            "{y}Q{q}*",
            "{y} Q{q} (p)",
            "Qtr {q}, {y}",
            "{y}{q}",
            "{y}0{q}",
            "{y}{m:02}",
            "FY{y} Q{q}",
            "{y}_{q}",
        ],
        *["{y}-{m:02}-28T00:00:00Z", "{y}年{m}月", "{y}. {m}. 1.", "{y}{m:02}28", "{y},{q}"],
    ],
)
def test_quarters_in_any_spelling_and_under_any_heading(form):
    rows = quarterly(lambda y, q: form.format(y=y, q=q, r=ROMAN[q], m=3 * q))
    table = read("Stichtag,c,y", *rows)
    assert table.columns["c"].tolist() == list(range(16)) and str(table.dates[0]) == "2002Q1"


@pytest.mark.parametrize("language", ["de", "fr", "es", "fi", "pl", "cs", "hr", "hu", "el", "ru", "tr", "lt"])
def test_months_in_any_language(language):
    days = [datetime(2004 + n // 12, n % 12 + 1, 1) for n in range(3, 20)]
    for form in ("LLLL y", "MMM yy", "long"):
        rows = [f'"{format_date(day, form, language)}",{n},1' for n, day in enumerate(days)]
        table = read("date,c,y", *reversed(rows))
        assert table.columns["c"].tolist() == list(range(17)) and str(table.dates[0]) == "2004-04"


@pytest.mark.parametrize(
    ("labels", "first"),
    [
        (["1999-00", "2000-01", "2001-02"], "1999"),
        (["FY2001/2002", "FY2002/2003", "FY2003/2004"], "2001"),
        (["2004H2", "2005H1", "2005H2"], "2004Q3"),
        (["2004-W52", "2004-W53", "2005-W01"], "2004-12-20"),
        (["31 Dec 99", "31 Mar 00", "30 Jun 00"], "1999Q4"),
        (["Dez 99", "Mrz 00", "Jun 00"], "1999Q4"),
        (["2005-01", "2005-02", "2005-03"], "2005-01"),
        (["Viertes Quartal 1999", "Erstes Quartal 2000", "Zweites Quartal 2000"], "1999Q4"),
        (["Oct-Dec 1999", "Jan-Mar 2000", "Apr-Jun 2000"], "1999Q4"),
        (["obs 9", "obs 10", "obs 11"], "9"),
    ],
)
def test_other_calendars(labels, first):
    table = read(",c", *reversed([f"{label},{n}" for n, label in enumerate(labels)]))
    assert table.columns["c"].tolist() == [0, 1, 2] and str(table.dates[0]) == first


def test_labels_that_are_no_dates_are_refused_unless_the_spec_says_what_to_do():
    rows = ["season,c,later", "Winter,1,2002", "Autumn,2,2001", "Summer,3,1990"]
    with pytest.raises(InputError, match=r"'Winter'.*data\.dates"):
        read(*rows)
    assert read(*rows, dates="none").columns["c"].tolist() == [1, 2, 3]
    assert read(*rows[:-1], dates="Later").columns["c"].tolist() == [2, 1]
    with pytest.raises(InputError, match="no column headed late"):
        read(*rows, dates="late")


def test_other_columns_tell_thousands_from_decimals():
    assert read("c;y", "995;2,5", "1.005;3").columns["c"].tolist() == [995, 1005]
    assert read("c;y", "995;2.5", "1,005;3").columns["c"].tolist() == [995, 1005]
    assert read("c,y", '1.005,"2,5"').columns["c"].tolist() == [1005]
    assert read("c;y", "1.005;2.5").columns["c"].tolist() == [1.005]


def test_years_listed_before_quarters_and_a_code_in_a_heading():
    rows = ["Title,Gross product   [a]  ABMIX", "Release date,28-06-2024", "2000,9", "2000 Q1,1", "2000 Q2,2"]
    with pytest.warns(GssaWarning, match="left out row 3"):
        assert read_table(Path(write("d.csv", "\n".join(rows))), ["abmix"]).columns["abmix"].tolist() == [
            1,
            2,
        ]


def test_a_country_far_down_a_file_whose_years_go_across():
    rows = [f"Land {n},{'c' if n == 260 else f'L{n}'},{n},2,3" for n in range(300)]
    assert read("Name,Code,1960,1961,1962", *rows).columns["c"].tolist() == [260, 2, 3]


def workbook(*rows, **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save("data.xlsx")
    return read_table(Path("data.xlsx"), ["c", "y"])


@pytest.mark.parametrize("between", [[], [None]])
def test_tables_side_by_side_keep_their_own_dates(between):
    rows = [[f"{2000 + n}Q1", n, *between, f"{2003 - n}Q1", 1.005 + n] for n in range(3)]
    table = workbook(["DATE", "c", *between, "DATE", "y"], *rows)
    np.testing.assert_allclose(
        list(table.columns.values()), [[0, 1, 2, np.nan], [np.nan, 3.005, 2.005, 1.005]]
    )


@pytest.mark.parametrize(("value", "words"), [("=A3*2", "has no value"), ("#REF!", "not a number")])
def test_a_formula_without_a_value_is_refused_with_its_cell(value, words):
    with pytest.raises(InputError, match=f"cell B3, c: .*{words}"):
        workbook(["year", "c"], [2000, 1], [2001, value])


def test_a_stray_cell_costs_no_memory():
    workbook(["year", "c"], [2000, 1], [2001, 2])  # so that imports are not traced, which is slow
    tracemalloc.start()
    table = workbook(["year", "c"], [2000, 1], [2001, "#N/A"], [2002, 3], XFD100000="end")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_equal(table.columns["c"], [1, np.nan, 3])
    assert peak < 2e7


def test_nines_among_their_like_are_data():
    assert read("c", "990", "999", "1010").columns["c"].tolist() == [990, 999, 1010]
