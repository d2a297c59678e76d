import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from gssa_cli.numerics.regression import METHODS, Estimator, Regression, fit_exponential, lad
from gssa_cli.numerics.regression.lad import interior_point

seeds = st.integers(0, 999)
T, SLOPES = 80, 5


def sample(seed):
    random = np.random.default_rng(seed)
    X = np.column_stack([np.ones(T), 3 + random.normal(size=(T, SLOPES)) @ random.normal(size=(SLOPES,) * 2)])
    return X, X @ random.normal(size=(SLOPES + 1, 1)) + random.standard_t(3, size=(T, 1))


def fit(X, y, *settings, **named):
    return Regression(X, Estimator(*settings, **named)).fit(y)


def normalized(X, y):
    scales = X[:, 1:].std(axis=0, ddof=1)
    return (X[:, 1:] - X[:, 1:].mean(axis=0)) / scales, y - y.mean(), scales[:, None]


def least_deviations(X, y):
    """The smallest sum of absolute residuals, by HiGHS."""
    rows, terms = X.shape
    program = optimize.linprog(
        np.r_[np.zeros(terms), np.ones(2 * rows)],
        A_eq=np.hstack([X, np.eye(rows), -np.eye(rows)]),
        b_eq=y.ravel(),
        bounds=[(None, None)] * terms + [(0, None)] * 2 * rows,
    )
    return program.fun


@given(st.sampled_from(["ols", "ls-svd", "ls-qr", "rls-tsvd"]), st.booleans(), seeds)
def test_least_squares(method, normalize, seed):
    X, y = sample(seed)
    assert X @ fit(X, y, method, 1e10, normalize) == pytest.approx(X @ np.linalg.lstsq(X, y)[0], abs=1e-6)


@given(st.sampled_from(["rls-tikhonov", "rls-tikhonov-svd", "rls-tsvd"]), seeds)
def test_regularized_least_squares_follow_their_formulas(method, seed):
    X, y = sample(seed)
    Z, centred, scales = normalized(X, y)
    U, s, Vt = np.linalg.svd(Z, full_matrices=False)
    eta, kappa = 0.1, 3
    strength, inverses = {
        "rls-tikhonov": (eta, s / (s**2 + eta * T / SLOPES)),
        "rls-tikhonov-svd": (eta, 1 / (s + eta * T / SLOPES)),
        "rls-tsvd": (kappa, (s[0] / s <= kappa) / s),
    }[method]
    b = fit(X, y, method, strength)
    assert b[1:] == pytest.approx(Vt.T * inverses @ U.T @ centred / scales, abs=1e-9)
    assert (X @ b).mean() == pytest.approx(y.mean())


@given(seeds)
def test_principal_components_before_least_squares_are_the_truncated_svd(seed):
    X, y = sample(seed)
    assert fit(X, y, "ols", principal_components=3) == pytest.approx(fit(X, y, "rls-tsvd", 3), abs=1e-9)


@given(st.sampled_from(["lad-pp", "lad-dp"]), st.sampled_from([1, 1e-9]), seeds)
def test_lad_reaches_the_objective_of_highs_however_small_the_residuals(method, size, seed):
    X, y = sample(seed)
    close = X.sum(axis=1, keepdims=True) + size * y
    objective = np.abs(close - X @ fit(X, close, method, 0, normalize=False)).sum() / size
    assert objective == pytest.approx(least_deviations(X, y), rel=max(1e-9, 1e-14 / size))


@given(st.sampled_from(["rlad-pp", "rlad-dp"]), st.sampled_from([1e-5, 0.1, 1]), seeds)
def test_regularized_lad_reaches_the_objective_of_highs(method, eta, seed):
    X, y = sample(seed)
    Z, centred, scales = normalized(X, y)
    b, penalty = fit(X, y, method, eta)[1:] * scales, eta * T / SLOPES
    best = least_deviations(
        np.vstack([Z, penalty * np.eye(SLOPES)]), np.r_[centred.ravel(), np.zeros(SLOPES)]
    )
    assert np.abs(centred - Z @ b).sum() + penalty * np.abs(b).sum() == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize("eta", [1e-7, 0.5])
def test_lad_with_many_terms_is_exact_from_cold_and_warm_starts(eta, monkeypatch):
    monkeypatch.setattr(lad, "interior_point", None)  # splitting and pivots must do without it
    monkeypatch.setattr(lad, "MANY_TERMS", 40)
    random, vertices, rows, slopes = np.random.default_rng(0), {}, 120, 40
    X, Y = np.c_[np.ones(rows), random.normal(size=(rows, slopes))], random.standard_t(3, size=(rows, 2))
    for _ in range(2):
        X[:, 1:] += 0.05 * random.normal(size=(rows, slopes))
        B = Regression(X, Estimator("rlad-dp", eta), vertices=vertices).fit(Y)
        for y, coefficients in zip(Y.T, B.T, strict=True):
            Z, centred, scales = normalized(X, y)
            stacked = np.vstack([Z, eta * rows / slopes * np.eye(slopes)]), np.r_[centred, np.zeros(slopes)]
            found = np.abs(stacked[1] - stacked[0] @ (coefficients[1:] * scales[:, 0])).sum()
            assert found == pytest.approx(least_deviations(*stacked), rel=1e-8)


@given(seeds)
def test_the_interior_point_solves_both_programs(seed):
    X, y = sample(seed)
    Q, y = np.linalg.qr(X)[0], y.ravel()
    found, best = interior_point(Q, y), least_deviations(Q, y)
    assert Q @ found.b + found.u - found.v == pytest.approx(y, abs=1e-7)
    assert np.abs(Q.T @ found.q).max() < 1e-7 and np.abs(found.q).max() < 1 + 1e-12
    assert ((found.u + found.v).sum(), y @ found.q) == pytest.approx((best, best), rel=1e-7)


@given(st.sampled_from(list(METHODS)), st.sampled_from([None, 5]), seeds)
def test_a_step_is_the_fit_less_the_start(method, components, seed):
    X, y = sample(seed)
    strength = {"eta": 0.01, "kappa": 4, None: 0}[METHODS[method].parameter]
    regression = Regression(X, Estimator(method, strength, principal_components=components))
    B = np.ones((SLOPES + 1, 1))
    assert B + regression.step(y - X @ B, B) == pytest.approx(regression.fit(y), abs=1e-6)


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize(("method", "many_terms"), [("ls-qr", 500), ("ols", 0), ("rls-tikhonov", 0)])
def test_coordinates_and_fitted_values_need_no_copy_of_the_terms(method, many_terms, normalize, monkeypatch):
    monkeypatch.setattr("gssa_cli.numerics.regression.MANY_TERMS", many_terms)
    X, V = sample(0)[0], sample(1)[0]
    regression = Regression(X.copy(), Estimator(method, 0.1, normalize), overwrite=True)
    U = X @ regression.whitener()
    own, other = regression.coordinates((rows, V[rows]) for rows in (slice(0, 30), slice(30, T)))
    assert own == pytest.approx(U.T @ X, abs=1e-8) and other == pytest.approx(U.T @ V, abs=1e-8)
    assert pytest.approx(X @ V.T) == regression.design.fitted(V.T).T


def test_condition_number_and_rank():
    X, y = sample(0)
    s = np.linalg.svd(normalized(X, y)[0], compute_uv=False)
    regression = Regression(X, Estimator("rls-tsvd", 3))
    assert regression.design.condition_number() == pytest.approx(s[0] / s[-1])
    assert regression.rank == 1 + (s[0] / s <= 3).sum() < SLOPES + 1


@pytest.mark.parametrize("method", ["ols", "rls-tikhonov"])
def test_the_exponential_fit_is_scipys(method):
    X, noise = sample(1)
    y = np.exp(0.05 * X.sum(axis=1)) + 0.001 * noise.ravel()
    best = optimize.least_squares(lambda b: np.exp(X @ b) - y, np.zeros(SLOPES + 1), xtol=1e-14).x
    found = fit_exponential(X, y[:, None], np.full((SLOPES + 1, 1), 0.04), Estimator(method, 1e-8))
    assert found.ravel() == pytest.approx(best, abs=1e-6)
