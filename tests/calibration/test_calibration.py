import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import signal
from support import GROWTH, SMALL, csv_rows, solved, write

import gssa_cli
from gssa_cli.calibration import fitting
from gssa_cli.calibration.findings import unidentified
from gssa_cli.model.varying import with_parameters
from gssa_cli.runs import trials
from gssa_cli.runs.runner import CellWork
from gssa_cli.solvers.economy import Economy, SampleSizes
from gssa_cli.solvers.settings import PolynomialSolver

MOMENTS = {"spread": "std(log(a))", "persistence": "autocorr(log(a))", "capital": "mean(k)"}
TRUTH = {"sigma": 0.013, "rho": 0.8, "delta": 0.03}
RANGES = {"sigma": [0.002, 0.03], "rho": [0.5, 0.99], "delta": [0.01, 0.05]}


@pytest.fixture(scope="module")
def targets():
    return {name: found.value for name, found in solved(parameters=TRUTH).statistics(MOMENTS).items()}


@pytest.fixture
def calibrate(gssa, monkeypatch):
    monkeypatch.setattr(fitting, "SCOUTS_PER_UNKNOWN", 2)  # fewer trials, for speed
    monkeypatch.setattr(fitting, "RESTARTS", 1)

    def run(section, *options, jobs=1, periods=5000, **keys):
        monkeypatch.setattr(Economy, "sample_sizes", SampleSizes(periods))
        write("fit.yaml", SMALL | {"moments": MOMENTS, "calibrate": section} | keys)
        return gssa("calibrate", "fit.yaml", "--out", "out", "--jobs", jobs, *options)

    return run


def found(name):
    return float(csv_rows("out/results.csv")[-1][f"parameters.{name}"])


def line_of(ran, name):
    return next(line for line in reversed(ran.out.splitlines()) if line.startswith(f"{name} "))


def test_parameters_are_recovered_and_the_written_spec_reproduces_them(calibrate, targets):
    ran = calibrate(
        {"parameters": RANGES, "targets": targets},
        jobs=min(2, os.cpu_count()),
        periods=SampleSizes().periods,
        model=write("m/m.yaml", GROWTH),
    )
    assert ran.status == 0 and "not identified" not in ran.out and "targets met" in ran.err
    assert {name: found(name) for name in TRUTH} == pytest.approx(TRUTH, rel=1e-5)
    assert line_of(ran, "capital").split()[1:3] == [f"{targets['capital']:.6g}"] * 2
    again = gssa_cli.solve("out/fit-calibrated.yaml").rows[-1]
    assert again["moments.capital"] == float(csv_rows("out/results.csv")[-1]["moments.capital"])
    assert "calibrate" not in yaml.safe_load(Path("out/fit-calibrated.yaml").read_text(encoding="utf-8"))


def test_weights_decide_between_targets_that_conflict(calibrate):
    """The spread is proportional to σ, so the best fit is a weighted least-squares mean."""
    section = {
        "parameters": {"sigma": [0.002, 0.03]},
        "targets": {"low": 0.02, "high": 0.04},
        "weights": {"high": 3},
    }
    ran = calibrate(section, moments={"low": "std(log(a))", "high": "std(log(a))"}, degree=1)
    best = (1 / 0.02 + 3 / 0.04) / (1 / 0.02**2 + 3 / 0.04**2)
    assert float(line_of(ran, "low").split()[2]) == pytest.approx(best, rel=1e-4)
    assert int(ran.err.partition("The search took ")[2].split()[0]) < 12  # it stops when it gains no more


def test_it_survives_parameters_at_which_the_model_fails(calibrate):
    section = {"parameters": {"rho": [0.2, 1.9]}, "targets": {"persistence": 0.9}}
    ran = calibrate(section, parameters={"rho": 1.5}, degree=1)
    assert ran.status == 0 and "The model failed in" in ran.err
    assert found("rho") == pytest.approx(0.9, abs=0.02)


def test_when_the_model_fails_everywhere_it_says_why(calibrate):
    ran = calibrate({"parameters": {"rho": [1.1, 1.9]}, "targets": {"persistence": 0.9}})
    assert ran.status == 1 and "failed at all" in ran.err and "no stable solution" in ran.err


def test_a_bound_and_a_parameter_that_is_not_identified_are_reported(calibrate):
    section = {"parameters": {"sigma": [0.002, 0.012], "gamma": [0.5, 2]}, "targets": {"spread": 0.1}}
    ran = calibrate(section, degree=1)
    assert line_of(ran, "sigma").endswith(" at its bound") and line_of(ran, "gamma").endswith(
        " not identified"
    )
    assert "no parameters that meet spread" in ran.err


@pytest.mark.parametrize(
    ("effects", "expected"),
    [
        ([[50, 0], [10, 30]], [False, False]),
        ([[50, 0.2], [10, 0.1]], [False, True]),  # the second hardly moves anything
        ([[1e5, 2e5, 0], [3e5, 6.0001e5, 0], [0, 0, 9]], [True, True, False]),  # two act only together
        ([[50, 40]], [True, True]),  # fewer targets than parameters
    ],
)
def test_identification(effects, expected):
    assert unidentified(np.array(effects)).tolist() == expected


def test_it_resumes_where_it_was_stopped(calibrate, monkeypatch):
    solves, run_trial = [], trials.run_trial

    def counted(job, threads):
        solves.append(job.grid.base["parameters.delta"].value)
        if len(solves) == 5:
            raise KeyboardInterrupt
        return run_trial(job, threads)

    monkeypatch.setattr(trials, "run_trial", counted)
    section = {"parameters": {"delta": RANGES["delta"]}, "targets": {"capital": 30}}
    assert calibrate(section, parameters=TRUTH | {"delta": 0.02}).status != 0
    with next(Path("out/.store").glob("calibrate-*.jsonl")).open("a") as journal:
        journal.write('\n["cut sho')
    assert "Resuming: 4 trial(s)" in calibrate(section, parameters=TRUTH | {"delta": 0.02}).err
    assert not set(solves[:4]) & set(solves[4:])
    assert float(csv_rows("out/results.csv")[-1]["moments.capital"]) == pytest.approx(30)
    resumed = found("delta")
    shutil.rmtree("out")
    calibrate(section, parameters=TRUTH | {"delta": 0.02})
    assert found("delta") == resumed


def test_an_element_of_a_vector(calibrate):
    model = yaml.safe_load(
        Path(gssa_cli.support.shipped.built_in_models()["multi-country"]).read_text(encoding="utf-8")
    )
    model["parameters"]["rho"] = [0.9, 0.9]
    section = {"parameters": {"rho[2]": [0.1, 0.99]}, "targets": {"second": 0.5}}
    calibrate(section, model=write("m.yaml", model), moments={"second": "autocorr(log(a[2]))"}, degree=1)
    assert gssa_cli.load("out").spec["parameters.rho"] == pytest.approx([0.9, 0.5], abs=0.04)


def test_estimates_from_data_have_the_standard_errors_of_theory(calibrate):
    """For an autoregression, se(ρ) = √((1 - ρ²)/T) and se(σ) = σ/√(2T)."""
    periods = 600
    levels = np.exp(
        signal.lfilter([TRUTH["sigma"]], [1, -TRUTH["rho"]], np.random.default_rng(0).normal(size=periods))
    )
    write(
        "data.csv", "date,A\n" + "".join(f"{1900 + t // 4}Q{t % 4 + 1},{a}\n" for t, a in enumerate(levels))
    )
    ran = calibrate(
        {"parameters": {name: RANGES[name] for name in ("sigma", "rho")}, "data": "data.csv"},
        degree=1,
        periods=20_000,
    )
    assert "capital is not a target" in ran.err
    assert float(line_of(ran, "spread").split()[1]) == pytest.approx(np.log(levels).std(), rel=1e-5)
    theory = {
        "rho": np.sqrt((1 - found("rho") ** 2) / periods),
        "sigma": found("sigma") / np.sqrt(2 * periods),
    }
    for name, error in theory.items():
        assert float(line_of(ran, name).split()[2]) == pytest.approx(error, rel=0.15)
        assert abs(found(name) - TRUTH[name]) < 3 * error


@pytest.mark.parametrize(
    ("section", "words"),
    [
        (None, "no `calibrate` section"),
        ({"parameters": {"sigm": [0, 1]}, "targets": {"spread": 1}}, "Did you mean 'sigma'"),
        ({"parameters": {"sigma": [1, 0]}, "targets": {"spread": 1}}, "lowest first"),
        ({"parameters": {"sigma[1]": [0, 1]}, "targets": {"spread": 1}}, "no elements"),
        ({"parameters": {"sigma": [0, 1]}, "targets": {"sprea": 1}}, "Did you mean 'spread'"),
        ({"parameters": {"sigma": [0, 1]}}, "give `targets`"),
        ({"parameters": {"sigma": [0, 1]}, "targets": {"spread": 1}, "weights": {"capital": 2}}, "no target"),
        ({"parameters": {"sigma": [0, 1]}, "data": "gap.csv"}, "row 31: a number is missing in a"),
    ],
)
def test_a_bad_section_is_refused_before_any_solving(section, words, calibrate):
    write("gap.csv", "a,k\n" + "1,2\n1.1,3\n" * 15 + ",2\n1,3\n")
    ran = calibrate(section)
    assert ran.status == 2 and words in ran.err and "fit.yaml" in ran.err and not Path("out").exists()


def test_if_an_ordinary_run_fails_the_spec_starts_from_the_search(calibrate, monkeypatch):
    solve = CellWork.solve

    def needs_a_start(work):
        if work.cell.start or work.cell.spec.calibrate or not work.cell.moments:
            return solve(work)
        work.stop("diverged", "This is a test.")
        return work

    monkeypatch.setattr(CellWork, "solve", needs_a_start)
    ran = calibrate({"parameters": {"sigma": [0.002, 0.03]}, "targets": {"spread": 0.05}}, degree=1)
    assert ran.status == 0 and gssa_cli.load("out").spec["start"]
    assert gssa_cli.solve("out/fit-calibrated.yaml").rows[-1]["moments.spread"] == pytest.approx(0.05)


@pytest.mark.parametrize("biased", ["solve_last", "solve"])
def test_targets_are_met_in_the_ordinary_run_where_it_differs_from_quick_trials(
    biased, calibrate, monkeypatch
):
    """The test of an ordinary run may prefer another policy, such as a perturbation."""
    original = getattr(PolynomialSolver, biased)

    def with_more_capital(solver, model, *arguments):
        return original(solver, with_parameters(model, {"beta": 0.9901}), *arguments)

    monkeypatch.setattr(PolynomialSolver, biased, with_more_capital)
    ran = calibrate({"parameters": {"delta": RANGES["delta"]}, "targets": {"capital": 40}})
    assert ran.status == 0 and "goes on with such runs" in ran.err and "no parameters" not in ran.err
    assert float(csv_rows("out/results.csv")[-1]["moments.capital"]) == pytest.approx(40, rel=1e-4)
