import os
import signal
from pathlib import Path

import psutil
import pytest
from support import GROWTH, SMALL, csv_rows, start_gssa, stored_cells, untimed_rows, wait_until, write

import gssa_cli

GRID = SMALL | {"sweep": {"seed": [0, 1], "parameters.gamma": [1, 2]}}
# Damped cells last long enough to be interrupted.
SLOW = SMALL | {"solver": "damped", "tolerance": "paper", "sweep": {"seed": list(range(10))}}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    gssa_cli.sweep(write(folder / "slow.yaml", SLOW), folder, jobs=1)
    rows = untimed_rows(folder)
    assert [row["status"] for row in rows] == ["solved"] * 20
    return rows


def test_a_cell_has_the_numbers_of_a_run(gssa):
    assert gssa("sweep", write("grid.yaml", GRID)).status == 0
    gssa("run", "grid.yaml", "--set", "seed=1", "--set", "parameters.gamma=2", "--out", "one")
    assert untimed_rows("results/grid")[-2:] == untimed_rows("one")


@pytest.mark.skipif(os.name == "nt", reason="Windows has no process groups to signal")
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_a_killed_sweep_resumes_to_the_same_rows(how, undisturbed, gssa):
    sweep = start_gssa("sweep", write("slow.yaml", SLOW), start_new_session=True)
    wait_until(lambda: stored_cells("results/slow") >= 2)
    os.killpg(sweep.pid, getattr(signal, how))
    assert "Traceback" not in sweep.communicate()[1]
    done = stored_cells("results/slow")
    times = {row["cpu_seconds"] for row in csv_rows("results/slow/results.csv")}
    assert done < 10 and gssa("sweep", "slow.yaml", "--dry-run").out.count("done") == done
    assert f"{done} done, {10 - done} to run" in gssa("sweep", "slow.yaml").err
    assert untimed_rows("results/slow") == undisturbed
    assert times <= {row["cpu_seconds"] for row in csv_rows("results/slow/results.csv")}


def test_a_dead_worker_is_a_row_and_is_tried_again(undisturbed, gssa):
    sweep = start_gssa("sweep", write("slow.yaml", SLOW))
    wait_until(lambda: stored_cells("results/slow") >= 1)
    children = psutil.Process(sweep.pid).children()
    next(child for child in children if "resource_tracker" not in str(child.cmdline())).kill()
    assert "Its worker died" in sweep.communicate()[1] and sweep.returncode == 0
    assert sorted(row["status"] for row in untimed_rows("results/slow")) == ["crashed"] * 2 + ["solved"] * 18
    assert "9 done, 1 to run" in gssa("sweep", "slow.yaml").err
    assert untimed_rows("results/slow") == undisturbed


def test_two_sweeps_in_one_folder(undisturbed):
    sweeps = [start_gssa("sweep", write("slow.yaml", SLOW), "--jobs", 1), start_gssa("sweep", "slow.yaml")]
    assert [sweep.communicate() and sweep.returncode for sweep in sweeps] == [0, 0]
    assert untimed_rows("results/slow") == undisturbed


def test_only_what_is_missing_runs_again(gssa):
    def to_run(*options):
        return gssa("sweep", "grid.yaml", "--dry-run", *options).out.count("to run")

    write("model.yaml", GROWTH)
    gssa("sweep", write("grid.yaml", GRID | {"model": "model.yaml"}))
    rows = untimed_rows("results/grid")
    assert to_run() == 0 and to_run("--set", "sweep.seed=[2, 1, 0]") == 2
    for name in (rows[0]["solution"], f".store/{rows[-1]['cell']}.json", "results.csv"):
        os.truncate(Path("results/grid", name), 700)
    assert to_run() == 2
    gssa("sweep", "grid.yaml")
    assert untimed_rows("results/grid") == rows
    write("model.yaml", GROWTH.replace("a*k^alpha", "1.01*a*k^alpha"))
    assert to_run() == 4


def test_a_failed_cell_is_a_row_and_the_status_is_0(gssa):
    ran = gssa("sweep", write("grid.yaml", SMALL | {"sweep": {"parameters.rho": [1, 0.9]}}))
    assert ran.status == 0 and "parameters.rho=1, degree 1, 2: unstable" in ran.err
    assert [row["status"] for row in untimed_rows("results/grid")] == ["unstable"] * 2 + ["solved"] * 2
