"""Optimality conditions and degrees of freedom, worked out from the data alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.special import kl_div
from sklearn.preprocessing import PolynomialFeatures

from penalpath import GammaLasso, SaturationWarning
from penalpath.lasso import df as df_module
from penalpath.solver.glm_loss import GlmLoss
from penalpath.solver.hessian import StoredHessian
from penalpath.solver.matrices.base import Matrix
from tests.support import FAMILIES, MEAN, dense, design, lasso_for, quiet_edge, response

pytestmark = [quiet_edge, pytest.mark.filterwarnings("ignore::penalpath.SaturationWarning")]


class Conditions:
    """The gradients and penalties of every step of a fitted model."""

    def __init__(self, model, X, y, weight=None, offset=0.0):
        X, path = dense(X), model.path_
        self.weight = weight = np.ones(len(y)) if weight is None else weight
        self.coef, self.n = dense(path.coef), weight.sum()
        self.sd = np.sqrt(np.average((X - np.average(X, 0, weight)) ** 2, 0, weight))
        self.mean = MEAN[model.family](self.coef @ X.T + path.intercept[:, None] + offset)
        self.residual = weight * (y - self.mean)
        self.gradient = self.residual @ X
        scale = self.sd if model.standardize else 1.0
        self.w = scale * (np.ones(X.shape[1]) if model.penalty_weights is None else model.penalty_weights)
        last = np.abs(np.vstack([np.zeros(X.shape[1]), self.coef[:-1]]))
        omega = last == 0 if np.isinf(model.gamma_) else 1 / (1 + model.gamma_ * last)
        level = self.n * path.grid[:, None] * self.w
        self.l1, self.l2 = level * model.l1_ratio * omega, level * (1 - model.l1_ratio) * scale
        self.size = np.sqrt(weight @ X**2 * (weight @ y**2))


def assert_optimal(model, X, y, weight=None, offset=0.0, tolerance=1e-6):
    c = Conditions(model, X, y, weight, offset)
    pull = c.gradient - c.l2 * c.coef
    violation = np.where(c.coef == 0, np.abs(pull) - c.l1, np.abs(pull - c.l1 * np.sign(c.coef)))
    assert (violation <= tolerance * c.size).all()
    if model.fit_intercept:
        assert np.abs(c.residual.sum(axis=1)).max() <= tolerance * np.sqrt(c.n * (c.weight @ y**2))
    else:
        assert not model.path_.intercept.any()


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(15, 120),
    p=st.sampled_from([1, 2, 7, 40, 130]),
    rho=st.sampled_from([0, 0.6, 0.99]),
    family=st.sampled_from(FAMILIES),
    gamma=st.sampled_from([0, 0.5, 10, np.inf]),
    l1_ratio=st.sampled_from([1, 1, 0.5]),
    flags=st.tuples(*[st.booleans()] * 6),
)
def test_every_step_is_optimal(seed, n, p, rho, family, gamma, l1_ratio, flags):
    is_sparse, weighted, shifted, standardize, intercept, some_free = flags
    rng, X = np.random.default_rng(seed), design(n, p, rho, seed)
    if is_sparse:
        X = sparse.csr_array(X * (rng.random(X.shape) < 0.6))
    y = response(X, family, seed)
    weight, offset = rng.uniform(1, 3, n) if weighted else None, rng.normal(0, 0.3, n) * shifted
    penalties = rng.uniform(0.5, 2, p)
    penalties[-1] *= not some_free
    arguments = {
        "l1_ratio": l1_ratio,
        "standardize": standardize,
        "fit_intercept": intercept,
        "n_lambdas": 30,
    }
    model = lasso_for(family, gamma=gamma, penalty_weights=penalties, tol=1e-14, **arguments)
    assert_optimal(model.fit(X, y, weight, offset=offset), X, y, weight, offset)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("order", "p"), [("C", 9001), ("F", 9001), ("C", 15_001)])
def test_the_rounded_screen_misses_no_column(family, order, p):
    X = np.asarray(design(70, p), order=order)
    X[:, 5::7] **= 3  # heavy tails round worst
    y = response(X, family)
    assert_optimal(lasso_for(family, gamma=1, tol=1e-14, n_lambdas=40).fit(X, y), X, y)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_a_working_set_too_large_for_a_hessian(family, form):
    X = design(60, 1800) * (np.random.default_rng(0).random((60, 1800)) < 0.3)
    y = response(X, family)
    model = lasso_for(family, l1_ratio=0.002, n_lambdas=12, tol=1e-14).fit(form(X), y)
    assert np.count_nonzero(model.path_.coef_at(-1)) > 1200
    assert_optimal(model, X, y)


def objective(model, X, y):
    c = Conditions(model, X, y)
    misfit = {
        "gaussian": (y - c.mean) ** 2 / 2,
        "poisson": kl_div(y, c.mean),
        "binomial": -np.log(np.abs(1 - y - c.mean)),
    }
    return misfit[model.family].sum(axis=1) + (c.l1 * np.abs(c.coef) + c.l2 * c.coef**2 / 2).sum(axis=1)


def assert_default_is_near_the_optimum(family, X, y, **arguments):
    quick, exact = (lasso_for(family, tol=tol, **arguments).fit(X, y) for tol in (1e-6, 1e-15))
    assert_optimal(exact, X, y)
    best = objective(exact, X, y)
    assert (objective(quick, X, y) - best).max() <= 1e-5 * best[0]
    return quick


@pytest.mark.parametrize(("shape", "rho"), [((400, 400), 0.3), ((400, 400), 0.9), ((150, 4000), 0.3)])
def test_default_tolerance_is_near_the_optimum(shape, rho):
    X = design(*shape, rho)
    assert_default_is_near_the_optimum("gaussian", X, response(X))


@pytest.mark.parametrize("shape", [(13, 101), (60, 150), (311, 409)])
@pytest.mark.parametrize("share", [1e-3, 1e-4, 1e-5])
def test_default_tolerance_at_one_tiny_lambda(shape, share):
    X = design(*shape)
    y = response(X)
    quick, exact = (GammaLasso(lambdas=share * y.std(), tol=tol).fit(X, y) for tol in (1e-6, 1e-15))
    assert_optimal(exact, X, y)
    assert objective(quick, X, y) - objective(exact, X, y) <= 1e-5 * len(y) * y.var() / 2


def column_pairs(difference, family, n=900, pairs=150):
    """Pairs of nearly equal columns, and a response that depends on their differences too."""
    rng = np.random.default_rng(0)
    first, apart = rng.standard_normal((2, n, pairs))
    signal = (first + 0.3 * apart[:, ::-1]) @ rng.standard_normal(pairs)
    signal /= signal.std()
    y = {
        "gaussian": signal + 0.1 * rng.standard_normal(n),
        "binomial": (signal + rng.logistic(size=n) > 0).astype(float),
        "poisson": rng.poisson(np.exp(1 + 0.7 * signal)).astype(float),
    }
    return np.column_stack([first, first + difference * apart]), y[family]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("difference", [1e-2, 1e-3])
def test_default_tolerance_on_nearly_equal_columns(family, difference):
    assert_default_is_near_the_optimum(family, *column_pairs(difference, family), lambda_min_ratio=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_default_tolerance_on_a_panel_with_a_trend_for_each_unit(family):
    rng = np.random.default_rng(0)
    unit, year = np.repeat(np.eye(90), 12, axis=0), np.tile(np.arange(1952.0, 2010, 5), 90)
    trend = unit @ rng.normal(0, 0.02, 90) * (year - 1980) + unit @ rng.standard_normal(90)
    X = np.column_stack([unit, unit * year[:, None], unit * rng.normal(60, 3, (len(year), 1))])
    y = trend + 0.1 * rng.standard_normal(len(year)) if family == "gaussian" else rng.poisson(np.exp(4 + trend))
    assert_default_is_near_the_optimum(family, X, y, lambda_min_ratio=1e-6)


def count_calls(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: (calls.append(1), original(*arguments))[1])
    return calls


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_an_implicit_hessian_that_crawls_is_stored(monkeypatch, form):
    X = design(150, 400, rho=0.9) * (np.random.default_rng(0).random((150, 400)) < 0.5)
    y = response(X)
    monkeypatch.setattr(Matrix, "max_stored", property(lambda _: 20, lambda *_: None))
    stored = count_calls(monkeypatch, StoredHessian, "__init__")
    model = GammaLasso(lambda_min_ratio=1e-6, n_lambdas=20, max_iter=2000).fit(form(X), y)
    assert len(stored) == 2
    monkeypatch.undo()
    exact = GammaLasso(lambdas=model.path_.grid, tol=1e-15).fit(X, y)
    assert_optimal(exact, X, y)
    assert (objective(model, X, y) - objective(exact, X, y)).max() <= 1e-5 * len(y) * y.var() / 2


def test_a_coarse_grid_on_many_correlated_columns_prunes_the_working_set(monkeypatch):
    X = PolynomialFeatures(2, include_bias=False).fit_transform(design(400, 40) + 3)
    cleared = count_calls(monkeypatch, GlmLoss, "clear_working_set")
    assert_default_is_near_the_optimum("binomial", X, response(X, "binomial"), n_lambdas=6, lambda_min_ratio=1e-3)
    assert cleared


def test_a_fold_that_a_free_column_separates_is_reported():
    X = design(120, 4)
    y = (X[:, 3] > np.median(X[:, 3])).astype(float)
    y[X[:, 3].argmin()] = 1  # the one row that prevents separation
    with pytest.warns(SaturationWarning, match="1 of the 5 training folds") as caught:
        lasso_for("binomial", free=[3], cv=5, lambda_min_ratio=0.5).fit(X, y)
    assert sum(issubclass(warning.category, SaturationWarning) for warning in caught) == 1


def test_a_working_set_large_enough_for_single_precision():
    X = design(2500, 1000, rho=0)
    model = assert_default_is_near_the_optimum("gaussian", X, response(X), n_lambdas=12, lambda_min_ratio=1e-3)
    assert np.count_nonzero(model.path_.coef_at(-1)) > 900


@pytest.mark.parametrize(("family", "order"), [("binomial", "C"), ("poisson", "F")])
def test_a_large_x_that_is_read_in_place(family, order):
    X = np.asarray(design(9000, 70), order=order)
    y, train, test = response(X, family), np.arange(1000, 9000), np.arange(1000)
    model = assert_default_is_near_the_optimum(family, X, y, n_lambdas=12, lambda_min_ratio=1e-3)
    assert np.count_nonzero(model.path_.coef_at(-1)) > 50
    model.set_params(cv=[(train, test)], tol=1e-14).fit(X, y)
    alone = lasso_for(family, lambdas=model.path_.grid, tol=1e-14).fit(X[train], y[train]).path_
    mean = MEAN[family](X[test] @ alone.coef[-1] + alone.intercept[-1])
    misfit = kl_div(y[test], mean) if family == "poisson" else -np.log(np.abs(1 - y[test] - mean))
    assert model.cv_.mean[-1] == pytest.approx(2 * misfit.mean(), rel=1e-6)


@pytest.mark.parametrize("values", ["signs", "any"])
def test_a_large_sparse_x_whose_rare_columns_grow(values):
    rng = np.random.default_rng(0)
    X = (rng.random((12_000, 150)) < np.geomspace(0.6, 0.001, 150)) * rng.choice([-1.0, 1], (12_000, 150))
    X *= 1 if values == "signs" else rng.uniform(0.5, 1.5, X.shape)
    y = (X @ np.r_[np.full(100, 0.1), np.full(50, 3)] + rng.logistic(size=12_000) > 0).astype(float)
    assert_default_is_near_the_optimum("binomial", sparse.csc_array(X), y, n_lambdas=25, standardize=False)
    assert_optimal(model := lasso_for("binomial", gamma=10, n_lambdas=25, tol=1e-14).fit(sparse.csc_array(X), y), X, y)
    assert model.path_.coef_at(-1)[100:].mean() > 2


def test_collinear_columns_with_large_gamma_need_few_sweeps():
    X = design(300, 250, rho=0.999)
    model = GammaLasso(gamma=10, lambda_min_ratio=1e-4, tol=1e-14).fit(X, response(X))
    assert model.n_iter_ < 100
    assert_optimal(model, X, response(X))


@pytest.mark.parametrize("family", FAMILIES)
def test_the_grid_starts_where_the_first_term_enters(family):
    X = design(90, 12)
    y, weight = response(X, family), np.arange(90) % 3 + 1
    path = lasso_for(family, free=[4]).fit(X, y, weight).path_
    assert list(np.flatnonzero(path.coef[0])) == [4]
    just_below = lasso_for(family, free=[4], lambdas=path.grid[0] * 0.9999, tol=1e-14).fit(X, y, weight)
    assert np.count_nonzero(just_below.coef_) == 2


@pytest.mark.parametrize(("shape", "gamma"), [((80, 20), 3), ((80, 700), 0.01), ((70, 9000), 2), ((80, 700), 300)])
def test_heuristic_df_is_the_formula(shape, gamma):
    X = design(*shape)
    y = response(X)
    model = GammaLasso(gamma, n_lambdas=30, lambda_min_ratio=0.1, tol=1e-14).fit(X, y)
    c, at_zero = Conditions(model, X, y), 0
    for t, lam in enumerate(model.path_.grid):
        at_zero = np.where(c.coef[t] == 0, np.abs(c.gradient[t]) / c.w, at_zero)
        scale = gamma * np.mean(c.residual[t] ** 2)
        expected = 1 + stats.gamma.cdf(at_zero, c.n * lam / scale, scale=scale).sum()
        assert model.path_.df[t] == pytest.approx(expected, abs=1e-2)


def test_infinite_gamma_is_least_squares_on_what_has_entered():
    X = design(60, 10)
    y = response(X)
    path = GammaLasso(np.inf).fit(X, y).path_
    settled = [t for t in range(1, 100) if ((path.coef[t] != 0) == (path.coef[t - 1] != 0)).all()]
    for t in settled:
        chosen = np.column_stack([np.ones(60), X[:, path.coef[t] != 0]])
        assert path.deviance[t] == pytest.approx(np.sum((y - chosen @ np.linalg.lstsq(chosen, y)[0]) ** 2))
        assert path.df[t] == chosen.shape[1]
    assert len(settled) > 50


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("shape", [(50, 8), (20, 130)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_elastic_net_df_is_the_divergence_of_the_fit(family, shape, form):
    X = design(*shape) * (np.random.default_rng(0).random(shape) < 0.45)
    y, penalties = response(X, family), np.ones(shape[1])
    X[:, -1], penalties[-1] = np.linspace(0, 1, shape[0]), 0
    model = lasso_for(family, lambdas=0.3, l1_ratio=0.1, penalty_weights=penalties, tol=1e-14).fit(form(X), y)
    c, active = Conditions(model, X, y), model.coef_ != 0
    v = {"gaussian": np.ones(len(y)), "binomial": c.mean[0] * (1 - c.mean[0]), "poisson": c.mean[0]}[family]
    Z = np.column_stack([np.ones(len(y)), X[:, active]])
    H = Z.T @ (Z * v[:, None])
    assert model.path_.df[0] == pytest.approx(np.trace(np.linalg.solve(H + np.diag([0, *c.l2[0, active]]), H)))


def test_probed_trace_is_within_its_stated_error(monkeypatch):
    X = design(150, 400)
    fit = lambda: GammaLasso(l1_ratio=0.02, n_lambdas=5).fit(X, response(X)).path_.df  # noqa: E731
    exact = fit()
    monkeypatch.setattr(df_module, "EXACT_TRACE_LIMIT", 10)
    assert_allclose(fit(), exact, atol=3 * np.sqrt(exact.max() / 8))
    assert (fit() != exact).any()
