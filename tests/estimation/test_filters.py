"""The filters against exact ones: statsmodels' Kalman filter, sums over a grid, and Hamilton's."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from support import ROOT, csv_rows, write

import gssa_cli
from gssa_cli import GssaWarning
from gssa_cli import filter as filtered
from gssa_cli.estimation.filters import particles

QUICK = {"degree": 1, "T": 500, "test": {"T": 200}}
RHO, SIGMA = 0.8, 0.5


@pytest.fixture(autouse=True)
def smaller_islands(monkeypatch):
    monkeypatch.setattr("gssa_cli.estimation.filters.particles.SMOOTHING_SIZE", 512)


def process(states=None, **sections):
    """x is an autoregression, and p its present value, x/(1 - ρ/2)."""
    model = {
        "parameters": {"rho": RHO, "sigma": SIGMA},
        "shocks": {"e": {"std": "sigma"}},
        "states": {"x": "rho*x + e"} | (states or {}),
        "controls": ["p"],
        "equations": ["p = x + E[p(+1)]/2"],
    }
    for name, section in sections.items():
        model[name] = model[name] | section if name in model else section
    return write("model.yaml", model)


def spec(model, columns, **data):
    count = len(next(iter(columns.values())))
    pd.DataFrame(columns, pd.period_range("1990Q1", periods=count, freq="Q")).to_csv("data.csv")
    return {"model": model, **QUICK, "data": {"file": "data.csv", **data}}


def autoregression(periods, seed=0, rho=RHO, sigma=SIGMA):
    draws = sigma * np.random.default_rng(seed).standard_normal(periods + 50)
    return np.array([draws[: t + 1] @ rho ** np.arange(t, -1, -1) for t in range(50, periods + 50)])


def on_a_grid(grid, transition, first, densities):
    """The log-likelihood, and the smoothed chances of the grid's points."""
    filtered_chances, total, chances = [], 0.0, first
    for density in densities:
        chances = (chances @ transition) * density
        total += np.log(chances.sum())
        filtered_chances.append(chances := chances / chances.sum())
    smoothed, later = [], np.ones(len(grid))
    for chances, density in zip(filtered_chances[::-1], densities[::-1], strict=True):
        smoothed.insert(0, chances * later / (chances @ later))
        later = transition @ (density * later / later.sum())
    return total, np.array(smoothed)


def normal_grid(rho, sigma, edge=0.0, count=600):
    """Midpoints, so that `edge` lies between two."""
    spread = sigma / np.sqrt(1 - rho**2)
    step = 12 * spread / count
    grid = edge + step * (np.arange(count) - count // 2 - round(edge / step) + 0.5)
    return (
        grid,
        step * stats.norm.pdf(grid, rho * grid[:, None], sigma),
        step * stats.norm.pdf(grid, 0, spread),
    )


@pytest.mark.parametrize(
    ("kind", "error"),
    [("kalman", 0), ("kalman", 0.3), ("gaussian", 0.3), ("particles", 0), ("particles", 0.3)],
)
def test_a_linear_model_with_missing_values_agrees_with_statsmodels(kind, error):
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    model = process(
        {"w": "0.5*w + 0.3*x + u"},
        shocks={"u": {"std": 0.2}},
        correlations=[["e", "u", 0.4]],
        reports={"y": "2 + w + E[p(+1)]" if error else "2 + w + 0.8*p"},
    )
    data = np.array(
        [autoregression(12) / 0.6, 2 + autoregression(12) / 0.75 + autoregression(12, 1, 0.5, 0.2)]
    )
    data[0, 3] = data[1, 5] = data[0, 8] = data[1, 8] = np.nan
    exact = KalmanSmoother(2, 2)
    exact.bind(np.asfortranarray(data))
    exact["design"], exact["obs_intercept"] = np.array([[1 / 0.6, 0], [0.8 / 0.6, 1]]), np.array([0, 2.0])
    exact["transition"], exact["selection"] = np.array([[RHO, 0], [0.3, 0.5]]), np.eye(2)
    exact["state_cov"], exact["obs_cov"] = np.array([[0.25, 0.04], [0.04, 0.04]]), np.diag([0.0, error**2])
    exact.initialize_stationary()
    truth = exact.smooth()
    found = filtered(spec(model, {"p": data[0], "y": data[1]}, errors={"y": error}, filter=kind))
    is_noisy = kind == "particles"
    assert found.log_likelihood == pytest.approx(truth.llf, abs=3 * found.standard_error + 1e-5)
    assert (0 < found.standard_error < 0.3) == is_noisy
    close = {"abs": 0.06 if is_noisy else 1e-5}
    assert found.smoothed["w"] == pytest.approx(truth.smoothed_state[1], **close)
    assert found.smoothed["u"][1:] == pytest.approx(truth.smoothed_state_disturbance[1, :-1], **close)
    assert found.forecast(2)["x"] == pytest.approx(
        truth.smoothed_state[0, -1] * RHO ** np.arange(1, 3), **close
    )
    width = (found.smoothed.quantile(0.8413)["w"] - found.smoothed["w"])[8]
    assert width == pytest.approx(np.sqrt(truth.smoothed_state_cov[1, 1, 8]), rel=0.15)


@pytest.mark.parametrize("kind", ["particles", "gaussian"])
def test_without_measurement_errors_the_model_is_inverted(kind):
    x = autoregression(15, sigma=0.1)
    model = process(parameters={"sigma": 0.1}, reports={"y": "exp(x)"})
    found = filtered(spec(model, {"y": np.exp(x)}, filter=kind))
    truth = (
        stats.norm.logpdf(x[0], 0, 0.1 / 0.6) + stats.norm.logpdf(x[1:], RHO * x[:-1], 0.1).sum() - x.sum()
    )
    assert found.log_likelihood == pytest.approx(truth, abs=3 * found.standard_error + 0.05)
    assert found.smoothed["e"][1:] == pytest.approx(x[1:] - RHO * x[:-1], abs=1e-4)


@pytest.mark.parametrize(("kind", "tolerance"), [("particles", 0), ("gaussian", 0.2)])
@pytest.mark.parametrize("error", [0, 0.05])
def test_a_rate_at_its_bound_is_censored(kind, tolerance, error):
    x, floor = autoregression(20, seed=3), -0.3
    rate = np.maximum(x, floor) + error * np.random.default_rng(0).standard_normal(20)
    assert 4 < (x < floor).sum() < 16
    grid, transition, first = normal_grid(RHO, SIGMA, floor)
    if error:
        densities = stats.norm.pdf(rate[:, None], np.maximum(grid, floor), error)
    else:  # a value that is observations exactly lies between two points of the grid
        step = grid[1] - grid[0]
        between = np.maximum(1 - np.abs(grid - x[:, None]) / step, 0) / step
        densities = np.where(x[:, None] < floor, grid < floor, between)
    truth, chances = on_a_grid(grid, transition, first, densities)
    model = process(reports={"rate": f"max(x, {floor})"})
    found = filtered(spec(model, {"rate": rate}, errors={"rate": error}, filter=kind))
    assert found.log_likelihood == pytest.approx(truth, abs=3 * found.standard_error + tolerance + 0.01)
    assert found.smoothed["x"] == pytest.approx(chances @ grid, abs=0.1)


LIQUIDITY_TRAP = """
parameters: {beta: 0.9957, theta: 11, phi: 200, target: 1.005, phi_pi: 1.5, rho: 0.8, sigma: 0.002}
shocks: {e: {std: sigma}}
states: {d: rho*d + e}
controls: [c, pi]
definitions:
  gap: pi/target - 1
  y: c/(1 - phi/2*gap^2)
  R: max(1, target/beta*(pi/target)^phi_pi)
equations:
  - 1/c = beta*exp(d)*R*E[1/(c(+1)*pi(+1))]
  - theta*c*y = theta - 1 + phi*gap*(1 + gap) - phi*beta*exp(d)*E[c/c(+1)*y(+1)/y*gap(+1)*(1 + gap(+1))]
steady_state: {d: 0, c: 0.95, pi: target}
"""


def test_a_liquidity_trap_agrees_with_a_grid():
    keys = {"model": write("trap.yaml", LIQUIDITY_TRAP), "degree": 3, "T": 2000, "test": {"T": 1000}}
    solution = gssa_cli.solve(keys).solution
    path = solution.simulate(
        shocks={"e": [0.001, 0.002, 0.003, 0.003, 0.002, 0.001, -0.001, -0.003, 0, 0.001]}
    )
    errors = {"R": 0.0003, "c": 0.002}
    random = np.random.default_rng(0)
    data = {name: path[name] + error * random.standard_normal(11) for name, error in errors.items()}
    grid, transition, first = normal_grid(0.8, 0.002)
    with pytest.warns(GssaWarning, match="far outside"):
        values = solution.evaluate(d=grid)
    densities = np.prod([stats.norm.pdf(data[n][:, None], values[n], e) for n, e in errors.items()], axis=0)
    truth, chances = on_a_grid(grid, transition, first, np.nan_to_num(densities))
    found = filtered(spec(keys["model"], data, errors=errors) | keys)
    assert found.log_likelihood == pytest.approx(truth, abs=3 * found.standard_error)
    binds = values["R"] == 1
    assert (
        found.smoothed.binding["R"] == pytest.approx(chances @ binds, abs=0.05)
        and (chances @ binds).max() > 0.9
    )
    assert found.forecast(1).binding["R"] == pytest.approx(chances[-1] @ transition @ binds, abs=0.02)


@pytest.mark.parametrize("error", [0, 0.4])
def test_a_chain_agrees_with_hamilton(error):
    means, spreads, transition = np.array([1, -1.0]), np.array([0.5, 1]), np.array([[0.9, 0.1], [0.3, 0.7]])
    chain = {"values": {"mu": means.tolist(), "s": spreads.tolist()}, "transition": transition.tolist()}
    model = process(parameters={"rho": 0, "sigma": 1}, chains=[chain], reports={"y": "mu + s*x"})
    y = np.array([1.2, 0.7, 1.5, -0.2, -2, -0.8, 0.3, 1.1, 0.9, -1.5, 0.4, 1])
    densities = stats.norm.pdf(y[:, None], means, np.hypot(spreads, error))
    truth, chances = on_a_grid(means, transition, np.array([0.75, 0.25]), densities)
    found = filtered(spec(model, {"y": y}, errors={"y": error}))
    assert found.log_likelihood == pytest.approx(truth, abs=0.1)
    assert found.smoothed["mu"] == pytest.approx(chances @ means, abs=0.1)


def test_each_shock_has_its_own_part():
    model = process({"w": "0.5*w + u"}, shocks={"u": {"std": 0.2}}, reports={"y": "1 + x + w + x*w"})
    x, w = autoregression(6), autoregression(6, 1, 0.5, 0.2)
    found = filtered(spec(model, {"x": x, "w": w}, filter="gaussian"))
    parts = found.contributions(["y"])["y"]
    from_start = [found.smoothed[name][0] - found.smoothed[shock][0] for name, shock in ("xe", "wu")]
    x0, w0 = (start * rho ** np.arange(6) for start, rho in zip(from_start, (RHO, 0.5), strict=True))
    assert parts["e"] == pytest.approx((x - x0) * (1 + (w + w0) / 2), abs=0.02)  # the Shapley value
    assert sum(parts.values()) == pytest.approx(1 + x + w + x * w, abs=1e-4)


def test_a_period_in_which_the_particles_collapse_is_named(monkeypatch):
    monkeypatch.setattr("gssa_cli.estimation.filters.particles.MOST_NUMBERS", 1)
    model = process({"before": "x"}, reports={"y": "before^3"})
    with pytest.raises(gssa_cli.GssaError, match="collapse in 1990Q4"):
        filtered(spec(model, {"y": [0.1, 0.2, 0, 30, 20]}, errors={"y": 0.2}))


def test_the_command_writes_dated_files_and_keeps_edits(gssa):
    gdp = np.exp(np.cumsum(autoregression(12)) / 100)
    keys = spec(process(), {"Real GDP": gdp}, series={"x": "100*diff(log(real_gdp))"}, to="1992")
    keys["data"]["from"] = "1990Q3"
    ran = gssa(
        "filter", write("spec.yaml", keys), "--csv", "smoothed.csv", "--forecast", 2, "--format", "markdown"
    )
    x = autoregression(12)[2:]
    truth = stats.norm.logpdf(x[0], 0, SIGMA / 0.6) + stats.norm.logpdf(x[1:], RHO * x[:-1], SIGMA).sum()
    assert f"| log-likelihood | {truth:.2f} |" in ran.out and "kalman" in ran.out and "| 1993Q2 |" in ran.out
    rows = csv_rows("smoothed.csv")
    assert (rows[0]["date"], rows[-1]["date"]) == ("1990Q3", "1992Q4")
    assert [float(row["p"]) for row in rows] == pytest.approx(x / 0.6, abs=1e-5)
    write("out/forecast.csv", "my notes")
    assert "A copy is in" in gssa("filter", "spec.yaml", "--out", "out", "--figures", "svg").err
    assert [path.read_text() for path in Path("out/earlier").iterdir()] == ["my notes"]
    assert "1991" in Path("out/contributions.svg").read_text()


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"series": {"x": "100*x"}}, "changes by about .* Are its units"),
        ({"series": {"x": "x/100"}}, "changes by about .* Are its units"),
        ({"series": {"x": "x + 40"}}, "around 4.* but the model has it at"),
        ({"series": {"x": "x", "p": "x"}}, "2 series have no measurement error"),
        ({"series": {"x": "log(x)"}}, r"data.series.x: in 199\dQ\d, 'log' of -"),
        ({"series": {"xx": "x"}}, "no variable 'xx'"),
        ({"series": {"x": "x + gdp"}}, "no column headed gdp"),
        ({"errors": {"p": 1}}, "p is not observed"),
        ({"errors": {"x": "sigm"}}, "Did you mean 'sigma'"),
        ({"from": "1980Q1"}, "dates go from 1990Q1 to 1994Q4"),
        ({"form": "1991"}, "Did you mean 'from'"),
    ],
)
def test_bad_data_are_refused_before_any_solving(data, words, monkeypatch):
    monkeypatch.setattr("gssa_cli.estimation.likelihoods.solved_cell", None)
    with pytest.raises(gssa_cli.GssaError, match=words):
        filtered(spec(process(), {"x": autoregression(20)}, filter="particles", **data))


@pytest.mark.parametrize("seed", range(3))
def test_a_model_that_cannot_be_inverted_has_its_closed_form(seed):
    """Solving for the shocks period by period would triple each error."""
    e = 0.05 * np.random.default_rng(seed).standard_normal(41)
    logs, covariance = e[1:] + 3 * e[:-1], 0.05**2 * linalg.toeplitz([10, 3, *[0] * 38])
    model = process({"before": "x"}, parameters={"rho": 0, "sigma": 0.05}, reports={"y": "exp(x + 3*before)"})
    found = filtered(spec(model, {"y": np.exp(logs)}) | {"seed": seed})
    truth = stats.multivariate_normal.logpdf(logs, cov=covariance) - logs.sum()
    assert found.log_likelihood == pytest.approx(truth, abs=0.01) and found.standard_error < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_whole_histories_agree_with_a_grid(seed):
    x, u = autoregression(30, seed), np.random.default_rng(seed + 9).standard_normal(30)
    y, (grid, transition, first) = x + 0.5 * np.exp(x / 20) * u, normal_grid(RHO, SIGMA)
    truth, smoothed = on_a_grid(
        grid, transition, first, stats.norm.pdf(y[:, None], grid, np.exp(grid / 20) / 2)
    )
    model = process({"w": "u"}, shocks={"u": {"std": 0.5}}, reports={"y": "x + exp(x/20)*w"})
    found = filtered(spec(model, {"y": y}) | {"seed": seed})
    assert found.particles < 1024
    assert found.log_likelihood == pytest.approx(truth, abs=3 * found.standard_error + 0.01)
    assert found.smoothed["x"] == pytest.approx(smoothed @ grid, abs=0.06)


def test_data_that_start_eight_deviations_out():
    x = autoregression(10, sigma=0.01, rho=0.98) + 0.36 * 0.98 ** np.arange(10)
    model = process(parameters={"rho": 0.98, "sigma": 0.01}, reports={"y": "exp(x)"})
    truth = stats.norm.logpdf(x[0], 0, 0.01 / np.sqrt(1 - 0.98**2)) - x.sum()
    truth += stats.norm.logpdf(x[1:], 0.98 * x[:-1], 0.01).sum()
    assert filtered(spec(model, {"y": np.exp(x)})).log_likelihood == pytest.approx(truth, abs=0.01)


def test_a_skewed_state_that_starts_far_out():
    """The state is log-normal, so a normal start is wrong in its tail."""
    x = 1.1 * 0.95 ** np.arange(5) + autoregression(5, sigma=0.02)
    model = process(
        {"k": "k^0.95*exp(u)"}, shocks={"u": {"std": 0.05}}, reports={"y": "log(k)"}, steady_state={"k": 1}
    )
    truth = (
        stats.norm.logpdf(x[0], 0, 0.05 / np.sqrt(1 - 0.95**2))
        + stats.norm.logpdf(x[1:], 0.95 * x[:-1], 0.05).sum()
    )
    found = filtered(spec(model, {"y": x}))
    assert found.log_likelihood == pytest.approx(truth, abs=3 * found.standard_error + 0.05)


def test_a_medium_model_explains_its_own_data():
    """Whole histories meet exact data. With large errors, they agree with particles that move by periods."""
    keys = {"model": ROOT / "benchmarks/estimation/habits.mod", "degree": 1, "T": 500, "test": {"T": 200}}
    warnings.filterwarnings("ignore", ".*The largest error is")
    exact = filtered(keys | {"data": {"to": 16}})
    assert exact.standard_error < 0.1
    assert exact.smoothed["ffr"] == pytest.approx(exact.data["ffr"], abs=1e-3)
    keys["data"] = {"to": 16, "errors": {"dy": 0.4, "dinv": 1.5, "infl": 0.6, "ffr": 0.6}}
    whole = filtered(keys)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(particles, "_obstacle", lambda *_: "this is a test")
        by_periods = filtered(keys)
    assert whole.particles < by_periods.particles
    assert whole.log_likelihood == pytest.approx(by_periods.log_likelihood, abs=3 * by_periods.standard_error)


@pytest.mark.parametrize(("mean", "error"), [(0.5, 0), (0, 0), (0.5, 1e-4)])
def test_both_roots_of_a_square_count(mean, error):
    y = (mean + np.random.default_rng(1).standard_normal(12)) ** 2
    model = process(parameters={"rho": 0, "sigma": 1}, reports={"y": f"({mean} + x)^2"})
    found = filtered(spec(model, {"y": y}, errors={"y": error}))
    assert found.log_likelihood == pytest.approx(stats.ncx2.logpdf(y, 1, mean**2).sum(), abs=0.03)


def test_a_rate_that_hovers_above_its_floor_is_refused():
    rate = np.maximum(1 + autoregression(30, seed=3), 0.05)
    rate[10:20] = np.linspace(0.05, 0.06, 10)
    with pytest.raises(gssa_cli.InputError, match=r"rate hovers within .* or give rate a measurement error"):
        filtered(spec(process(reports={"rate": "max(0, 1 + x)"}), {"rate": rate}))


def test_a_long_sample_is_smoothed_stretch_by_stretch(monkeypatch):
    monkeypatch.setattr(particles, "SMOOTHING_LAG", 6)
    monkeypatch.setattr(particles, "_obstacle", lambda *_: "this is a test")
    y, (grid, transition, first) = autoregression(40) + autoregression(40, 1, 0), normal_grid(RHO, SIGMA)
    smoothed = on_a_grid(grid, transition, first, stats.norm.pdf(y[:, None], grid, 0.5))[1]
    found = filtered(spec(process(), {"x": y}, errors={"x": 0.5}, filter="particles"))
    assert found.smoothed["x"] == pytest.approx(smoothed @ grid, abs=0.08)


@pytest.mark.parametrize("kind", ["kalman", "particles"])
def test_a_random_walk_with_a_drift_gets_a_diffuse_start(kind):
    from statsmodels.tsa.statespace.initialization import Initialization
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    walk = 900 + np.cumsum(0.3 + autoregression(20, 1, 0, 0.2))
    y = np.where(np.isin(np.arange(20), [0, 7]), np.nan, walk + autoregression(20))
    exact = KalmanSmoother(1, 2)
    exact.bind(y[:, None].copy())
    exact["design"], exact["transition"], exact["selection"] = np.ones((1, 2)), np.diag([1, RHO]), np.eye(2)
    exact["state_intercept"], exact["state_cov"] = np.array([0.3, 0]), np.diag([0.04, 0.25])
    exact.initialization = Initialization(2)
    exact.initialization.set(0, "diffuse")
    exact.initialization.set(1, "stationary")
    truth = exact.smooth()
    model = process({"a": "a + 0.3 + u"}, shocks={"u": {"std": 0.2}}, reports={"y": "a + x"})
    found = filtered(spec(model, {"y": y}, filter=kind))
    assert found.log_likelihood == pytest.approx(truth.llf, abs=1e-4)
    assert found.smoothed["a"] == pytest.approx(truth.smoothed_state[0], abs=1e-3)
    assert found.forecast(3)["a"][2] == pytest.approx(truth.smoothed_state[0, -1] + 0.9, abs=1e-3)


def test_a_level_that_grows_by_a_factor():
    growth = 0.01 + autoregression(15, 2, 0, 0.02)
    level = 250 * np.exp(np.cumsum(growth))
    model = process({"P": "P*exp(0.01 + u)"}, shocks={"u": {"std": 0.02}}, steady_state={"P": 1})
    truth = stats.norm.logpdf(growth[1:], 0.01, 0.02).sum() - np.log(level[1:]).sum() + stats.norm.logpdf(0)
    found = filtered(spec(model, {"P": level}))
    assert found.log_likelihood == pytest.approx(truth, abs=3 * found.standard_error + 0.03)
    with pytest.raises(gssa_cli.InputError, match="grows by a factor"):
        filtered(spec(model, {"P": level}, filter="kalman"))


@pytest.mark.parametrize("kind", ["kalman", "particles"])
def test_a_forecast_holds_a_series_on_its_path(kind):
    model = process({"w": "u"}, shocks={"u": {"std": 0.5}}, reports={"y": "x + w"})
    x = autoregression(6)
    found = filtered(spec(model, {"x": x}, filter=kind))
    by_one = found.forecast(3, hold={"y": [1, 2]}, by=["e"])
    assert by_one.quantile(0.05)["y"][:2] == pytest.approx([1, 2])
    assert by_one["x"] == pytest.approx([1, 2, 2 * RHO], abs=1e-4) and by_one["u"] == pytest.approx(
        [0] * 3, abs=1e-9
    )
    by_all, surprise = found.forecast(2, hold={"y": [None, 2]}), 2 - RHO**2 * x[-1]
    assert by_all["e"] == pytest.approx(np.array([RHO, 1]) * surprise / (2 + RHO**2), abs=1e-4)
    with pytest.raises(gssa_cli.SolveError, match="cannot hold x on its path in 1991Q3"):
        found.forecast(hold={"x": 1}, by=["u"])
    with pytest.raises(gssa_cli.InputError, match="not beyond its end"):
        found.forecast(1, hold={"y": [1, 2]})


def test_a_nonlinear_forecast_holds_a_rate_at_its_bound_and_above(gssa):
    keys = spec(process(reports={"rate": "max(0.5, exp(x))"}), {"x": autoregression(6)}, filter="particles")
    found = filtered(keys)
    future = found.forecast(3, hold={"rate": [0.5, 2]})
    assert future.quantile(1)["x"][0] < np.log(0.5001) > future.quantile(0)["x"][0] + 0.1 and future["x"][
        1
    ] == pytest.approx(np.log(2))
    with pytest.raises(gssa_cli.InputError, match="beyond its bound"):
        found.forecast(hold={"rate": 0.2})
    ran = gssa("filter", write("spec.yaml", keys), "--hold", "rate=,2", "--by", "e", "--format", "markdown")
    assert "| 1991Q4 | 2 | 2 | 2 |" in ran.out


def test_a_control_may_hold_a_random_walk():
    model = {
        "shocks": {"u": {"std": 0.5}},
        "states": {"a": "a + 0.3 + u"},
        "controls": ["y"],
        "equations": ["y = a"],
    }
    y = 900 + np.cumsum(0.3 + autoregression(10, rho=0))
    truth = stats.norm.logpdf(np.diff(y), 0.3, 0.5).sum() + stats.norm.logpdf(0)
    assert filtered(spec(model, {"y": y})).log_likelihood == pytest.approx(truth)


WITH_A_CLAIM = """
parameters: {alpha: 0.36, beta: 0.96}
shocks: {e: {std: 0.05}}
states: {k: exp(z)*k^alpha - c, z: 0.9*z + e}
controls: [c, claim]
equations:
  - 1/c = beta*E[alpha*exp(z(+1))*k(+1)^(alpha - 1)/c(+1)]
  - claim = beta*E[exp(2*z(+1))*(1 + claim(+1))]
reports: {cheap: 1/claim}
steady_state: {k: 0.2, z: 0, c: 0.36, claim: 24}
"""


@pytest.mark.filterwarnings("ignore:.*left out")
def test_a_price_that_the_solver_withheld_is_neither_observed_nor_held():
    """The claim's price is infinite, though its steady state is not."""
    model, z = write("model.yaml", WITH_A_CLAIM), autoregression(8, rho=0.9, sigma=0.05)
    keys = {"degree": 2, "T": 1000, "test": {"T": 1000}}
    with pytest.raises(gssa_cli.SolveError, match="does not give cheap"):
        filtered(spec(model, {"cheap": np.exp(-10 * z) / 24}) | keys)
    found = filtered(spec(model, {"z": z}) | keys)
    assert found.smoothed["z"] == pytest.approx(z, abs=1e-4) and "claim" not in found.smoothed
    for asking in (lambda: found.forecast(hold={"claim": 20}), lambda: found.contributions(["cheap"])):
        with pytest.raises(gssa_cli.SolveError, match="does not give"):
            asking()
