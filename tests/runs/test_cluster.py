import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from support import GROWTH, SMALL, start_gssa, stored_cells, untimed_rows, wait_until, write

import gssa_cli
from gssa_cli.runs.cluster import check_versions

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler's address and two workers, which start in a folder without the sweep's files."""
    elsewhere = tmp_path_factory.mktemp("cluster")
    options = {"protocol": "tcp", "host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with LocalCluster(n_workers=0, processes=False, **options) as scheduler:
        address = scheduler.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, *LOOPBACK, "--no-nanny"]
        command += ["--nthreads", "1", "--local-directory", elsewhere]
        workers = [subprocess.Popen(command, cwd=elsewhere, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            scheduler.wait_for_workers(2, timeout=120)
            yield address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_that_loses_a_worker_gives_the_rows_of_one_machine(cluster, gssa):
    address, workers = cluster
    np.save("draws.npy", np.random.default_rng(0).standard_normal(500))
    keys = {"model": write("model.yaml", GROWTH), "innovations": "draws.npy", "solver": "damped"}
    write("grid.yaml", SMALL | keys | {"tolerance": "paper", "sweep": {"seed": list(range(12))}})
    sweep = start_gssa("sweep", "grid.yaml", "--scheduler", address, "--out", "remote")
    wait_until(lambda: stored_cells("remote") >= 2)
    workers[0].kill()
    assert stored_cells("remote") < 12
    assert "Traceback" not in sweep.communicate()[1] and sweep.returncode == 0
    gssa("sweep", "grid.yaml", "--out", "local")
    assert untimed_rows("remote") == untimed_rows("local")
    assert len(list(Path("remote/solutions").iterdir())) == 24
    check_that_workers_without_gssa_are_refused(address, gssa)


def machine(python="3.12.1.final.0", dask="2025.1.0"):
    return {"packages": {"python": python, "dask": dask, "distributed": dask}}


@pytest.mark.parametrize(
    ("scheduler", "worker", "words"),
    [
        (machine(dask="2024.8.0"), machine(), "scheduler has dask 2024.8.0, but this machine has 2025.1.0"),
        (machine(python="3.12.7.final.0"), machine(python="3.11.7.final.0"), "worker w has python 3.11,"),
    ],
)
def test_other_versions_are_named(scheduler, worker, words):
    with pytest.raises(gssa_cli.GssaError, match=words):
        check_versions({"client": machine(), "scheduler": scheduler, "workers": {"w": worker}})


def check_that_workers_without_gssa_are_refused(address, gssa):
    def hide_gssa():
        import sys

        sys.modules["gssa_cli.runs.runner"] = None

    with Client(address) as client:
        client.run(hide_gssa)
    sweep = gssa("sweep", "grid.yaml", "--scheduler", address, "--out", "other")
    assert "has no gssa" in sweep.err and sweep.status == 2


def test_jobs_cannot_go_with_a_scheduler(refusal):
    assert "--jobs" in refusal("sweep", write("s.yaml", SMALL), "--jobs", 2, "--scheduler", "unused")
