"""Dynare files against the log-likelihoods that Dynare 5.3 prints for them."""

import numpy as np
import pytest
from scipy import stats
from support import write

import gssa_cli
from gssa_cli.estimation.problem import read_problem
from gssa_cli.spec.grid import read_grid

pytestmark = pytest.mark.filterwarnings("ignore:.*as in Dynare:gssa_cli.GssaWarning")

REST = "steady_state_model; a=0; b=0; p=0; y=mu; z=1; end;"
MODELS = {
    "lags": "a=rho*a(-1)+e; b=phi*b(-1)+0.2*b(-2)+u+0.1*e(-1); p=0.5*p(+1)+0.2*p(-1)+b; y=mu+a+c*p; "
    f"z=1+b+0.1*(z(-1)-1); end; {REST}",
    "walk": f"a=a(-1)+e; b=phi*b(-1)+u; p=0.5*p(+1)+0.2*p(-1)+a; y=mu+a+c*p; z=1+b; end; {REST}",
    "slope": f"a=a(-1)+p(-1)+e; b=phi*b(-1)+u; p=p(-1)+0.1*u; y=mu+2*a+c*b; z=1+b; end; {REST}",
    "arima": f"a=1.3*a(-1)-0.3*a(-2)+e; b=phi*b(-1)+u; p=p(-1)+u; y=mu+a+c*b; z=1+b; end; {REST}",
    "logs": "log(a)=rho*log(a(-1))+e; log(b/3)=phi*log(b(-1)/3)+u; p=b; y=mu*a*(b/3)^c; z=b/3; end; "
    "steady_state_model; a=1; b=3; p=3; y=mu; z=1; end;",
}
TREND = "observation_trends; y (g*2); end;"
ERRORS = "shocks; var y; stderr 0.05; var z; stderr 0.1; corr y,z=0.6; end;"


@pytest.fixture(autouse=True)
def few_climbs(monkeypatch):
    monkeypatch.setattr("gssa_cli.estimation.posterior.sampling.CLIMBS", 1)


def file(model="lags", statements="", options="datafile=d", after="", kind="kalman"):
    random, time = np.random.default_rng(1), np.arange(30)
    a, b = np.cumsum(0.1 * random.standard_normal(30)), 0.2 * random.standard_normal(30)
    rows = zip(time, np.round(2 + a + 0.3 * b + 0.01 * time, 3), np.round(1 + b, 3), strict=True)
    write("d.csv", ",y,z\n" + "".join(f"{1990 + t // 4}Q{t % 4 + 1},{y},{z}\n" for t, y, z in rows))
    priors = "" if "estimated_params;" in statements else "estimated_params; phi,0.4; end;"
    text = f"""var y z a b p; varexo e u; parameters rho phi c mu g; rho=0.8; phi=0.5; c=0.3; mu=2; g=0.01;
        model; {MODELS[model]} shocks; var e; stderr 0.1; var u; stderr 0.2; end; varobs y z;
        {priors}\n{statements}\nestimation({options}); {after}"""
    return {
        "model": write("m.mod", text),
        "data": {"filter": kind},
        "degree": 1,
        "T": 300,
        "test": {"T": 100},
    }


@pytest.mark.parametrize(
    ("model", "statements", "options", "dynare"),
    [
        ("lags", "", "lik_init=2", 22.679),
        ("lags", ERRORS, "lik_init=2, presample=4", 29.8025),
        ("logs", "", "lik_init=2, loglinear", 34.7779),
        ("walk", "", "lik_init=2", 18.1384),
        ("lags", "", "lik_init=4", 29.4054),
        ("walk", "", "diffuse_filter", 24.1536),
        ("walk", "", "diffuse_filter, presample=3", 25.0393),
        ("slope", "", "diffuse_filter", 17.7865),
        ("slope", "", "diffuse_filter, presample=1", 20.6829),
        ("arima", "", "diffuse_filter", 35.0588),
        ("lags", TREND, "first_obs=4", 30.7475),
        ("lags", f"{TREND}\noptions_.first_obs=4;", "order=1", 30.7475),
        ("walk", TREND, "diffuse_filter", 23.9621),
        ("logs", TREND, "loglinear", 35.5192),
        ("logs", f"{TREND} stoch_simul(order=1, loglinear);", "order=1", 35.5192),
        ("lags", f"{TREND} estimated_params; g,0.004; end;", "order=1", 28.7155),
        ("lags", ERRORS, "order=1", 29.3469),
        ("lags", "M_.H=[0.0025 0.003; 0.003 0.01];", "order=1", 29.3469),
        ("lags", f"{ERRORS} estimated_params; corr y,z,-0.3; stderr z,0.15; end;", "order=1", 25.7254),
        ("lags", "data(file='d.csv', first_obs=1991Q1, last_obs=1995Q2);", "order=1", 24.7997),
        ("lags", f"{TREND} data(file='d.csv', first_obs=1991Q1, nobs=12);", "order=1", 17.7633),
        ("lags", "irf_calibration; y(1:2),u,[0.06,0.1]; p(3),e,+; end;", "order=1", 28.902),
        (
            "lags",
            "moment_calibration; a,z(1),[0.045,0.05]; a,z(-(1:2)),[0.02,0.031]; end;",
            "order=1",
            28.902,
        ),
    ],
)
def test_the_likelihood_is_dynares(model, statements, options, dynare):
    options += "" if "data(" in statements else ", datafile=d"
    assert gssa_cli.filter(file(model, statements, options)).log_likelihood == pytest.approx(dynare, abs=1e-4)


@pytest.mark.parametrize(
    ("model", "statements", "options", "dynare"),
    [
        ("slope", "", "presample=1", 20.6829),
        ("arima", "", "order=1", 35.0588),
        ("lags", ERRORS, "order=1", 29.3469),
    ],
)
def test_the_particles_give_it_too(model, statements, options, dynare):
    found = gssa_cli.filter(file(model, statements, f"{options}, datafile=d", kind="particles"))
    assert found.log_likelihood == pytest.approx(dynare, abs=1e-3)


@pytest.mark.parametrize(
    ("statements", "options", "words"),
    [
        ("irf_calibration; y(1:4),u,[0.1,0.2]; end;", "", "break the restriction on y and u"),
        ("moment_calibration; a,z(-1),[0.045,0.05]; end;", "", "break the restriction on a and z"),
        ("moment_calibration; y,y,[0,0.02]; end;", "", "break the restriction on y and y"),
        ("estimated_params; rho,uniform_pdf,0.5,0.1,0,1; end;", "", "or its two ends, not both"),
        ("", ", lik_init=5", "`lik_init` is not supported"),
        ("", ", endogenous_prior", "`endogenous_prior` is not supported"),
        ("data(file='d.csv');", "", "name the data once"),
    ],
)
def test_what_dynare_rejects_or_gssa_lacks_is_refused(statements, options, words):
    with pytest.raises(gssa_cli.GssaError, match=words):
        gssa_cli.estimate(file(statements=statements, options=f"datafile=d{options}"), jobs=1)


def test_priors_are_read_in_the_order_of_the_file():
    priors = """estimated_params; rho,beta_pdf,phi,0.1; c,0.3,normal_pdf,0.3,0.5,0,0.4;
        corr e,u,beta_pdf,0,0.3,-1,1; end; estimated_params_init; corr u,e,0.4; end; phi=0.4;"""
    keys = file(statements=priors, after="estimated_params; phi,0.2,beta_pdf,0.5,0.2; end;")
    problem = read_problem(read_grid(keys), is_estimating=True)
    rho, c, _ = (estimand.prior for estimand in problem.estimands)
    assert problem.start == pytest.approx([0.5, 0.3, 0.4])
    assert rho.moments[0] == pytest.approx(0.5) and (c.lower, c.upper) == (-np.inf, np.inf)


def test_a_function_restricts_the_prior():
    keys = file(statements="estimated_params; phi, 0.4, 0, 1; end;") | {"estimate": {"method": "mode"}}
    write(
        "m_prior_restrictions.m",
        "function p=m_prior_restrictions(M_,oo_,o,d,i)\np=-((M_.params(2)-0.7)/0.001)^2/2;",
    )
    found = gssa_cli.estimate(keys, jobs=1)
    assert (found.mode["phi"], found.standard_errors["phi"]) == pytest.approx((0.7, 0.001), abs=1e-4)


def test_without_priors_or_bounds_it_is_maximum_likelihood():
    """The mean of z is known, and u alone moves it, so its regression gives the estimates."""
    keys = file("walk", "estimated_params; phi, 0.4; stderr u, 0.3; end;", "datafile=d, presample=1")
    keys["data"]["series"] = ["z"]
    found = gssa_cli.estimate(keys, jobs=1)
    z = np.loadtxt("d.csv", delimiter=",", skiprows=1, usecols=2) - 1
    phi = z[1:] @ z[:-1] / (z[:-1] @ z[:-1])
    sigma = np.sqrt(np.mean((z[1:] - phi * z[:-1]) ** 2))
    assert found.method == "mode" and list(found.mode.values()) == pytest.approx([phi, sigma], abs=1e-4)
    errors = [sigma / np.linalg.norm(z[:-1]), sigma / np.sqrt(2 * 29)]
    assert list(found.standard_errors.values()) == pytest.approx(errors, rel=0.01)
    assert found.log_likelihood == pytest.approx(stats.norm.logpdf(z[1:], phi * z[:-1], sigma).sum())


def test_a_conditional_forecast_and_a_trend_are_followed():
    after = """conditional_forecast_paths; var y; periods 1:2, 4; values 2.5, (-mu + 5); end;
        conditional_forecast(parameter_set=calibration, controlled_varexo=(e), periods=6);"""
    found = gssa_cli.filter(file(statements=TREND, after=after))
    future = found.forecast()
    assert found.smoothed["y"] == pytest.approx(found.data["y"], abs=1e-4)
    assert len(future.dates) == 6 and future.quantile(0.1)["y"][[0, 1, 3]] == pytest.approx([2.5, 2.5, 3])
    assert future["e"][2] == pytest.approx(0, abs=1e-9) and found.forecast(hold={})["y"][3] < 2.9
