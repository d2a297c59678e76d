import subprocess
import sys
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import SMALL, csv_rows, write

import gssa_cli
from gssa_cli.io.csv_writer import write_numbers


def test_a_script_sweeps_without_a_main_guard_and_reads_the_results():
    spec = SMALL | {"label": "007"}
    script = f"""
import gssa_cli, numpy
print("began")
found = gssa_cli.sweep({spec} | {{"sweep": {{"parameters.gamma": numpy.array([1, 2.5])}}}}, "out", jobs=1)
print(found.load({{"gamma": 2.5}}).errors.mean)
"""
    ran = subprocess.run([sys.executable, write("script.py", script)], capture_output=True, text=True)
    alone = gssa_cli.solve(spec | {"parameters": {"gamma": 2.5}})
    assert (ran.stdout, ran.stderr) == (f"began\n{alone.solution.errors.mean}\n", "")
    read = gssa_cli.read_results("out", where={"gamma": 2.5})
    same = [key for key in alone.rows[0] if "seconds" not in key and key != "solution"]
    assert [[row[key] for key in same] for row in read.rows] == [
        [row[key] for key in same] for row in alone.rows
    ]
    assert read.to_pandas()["mean_error"].tolist() == alone.to_pandas()["mean_error"].tolist()


def test_a_start_may_be_a_file_a_folder_or_a_solution(gssa):
    gssa("run", write("spec.yaml", SMALL), "--out", "out")
    solution = gssa_cli.load("out")
    solution.save("saved.json")
    moved = SMALL | {"parameters": {"gamma": 1.01}}
    errors = [
        gssa_cli.solve(moved | {"start": start}).solution.errors for start in ("saved.json", "out", solution)
    ]
    assert errors[0] == errors[1] == errors[2] != gssa_cli.solve(moved).solution.errors


@given(arrays(float, st.tuples(st.integers(1, 3), st.integers(1, 8))))
def test_numbers_are_written_exactly(columns):
    header = [f"x{i}" for i in range(len(columns))]
    write_numbers(Path("numbers.csv"), ["period", *header], [np.arange(columns.shape[1]), *columns])
    rows = csv_rows("numbers.csv")
    assert [row["period"] for row in rows] == [str(period) for period in range(columns.shape[1])]
    np.testing.assert_array_equal([[float(row[name] or "nan") for row in rows] for name in header], columns)
