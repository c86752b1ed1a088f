"""The adaptive lasso, the relaxed lasso and MCP, against their definitions and their peers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, LinearRegression, lasso_path
from sklearn.model_selection import KFold

from penalpath import (
    MCP,
    AdaptiveLasso,
    AdaptiveLassoClassifier,
    GammaLasso,
    PathEdgeWarning,
    RelaxedLasso,
    TunedRidge,
    simulate,
)
from tests.support import FAMILIES, MEAN, assert_same_path, dense, design, quiet_edge, response

pytestmark = quiet_edge
shapes = st.tuples(st.integers(15, 90), st.integers(1, 130), st.sampled_from([0, 0.5, 0.95]), st.integers(0, 999))


def standardized(X):
    return (X - X.mean(axis=0)) / X.std(axis=0)


def slopes(model, X, y, step, weight, family="gaussian"):
    """The standardized coefficients at a step, and the gradient of the mean log likelihood in them."""
    beta, mean = model.path_.coef_at(step), np.average(X, axis=0, weights=weight)
    scale = np.sqrt(np.average((X - mean) ** 2, axis=0, weights=weight))
    residual = y - MEAN[family](X @ beta + model.path_.intercept[step])
    assert abs(np.average(residual, weights=weight)) < 1e-6
    return beta * scale, (weight * residual) @ (X - mean) / scale / weight.sum()


@pytest.mark.parametrize("pilot", ["ols", "ridge", "marginal"])
@pytest.mark.parametrize("exponent", [0.5, 2])
@pytest.mark.filterwarnings("ignore:Objective did not converge")  # the peer's gap can stall at rounding error
def test_adaptive_lasso_is_a_lasso_on_rescaled_columns(pilot, exponent):
    X = design(80, 12)
    y, Z = response(X), standardized(X)
    first = {
        "ols": LinearRegression().fit(Z, y).coef_,
        "ridge": TunedRidge(select="aic").fit(Z, y).coef_,
        "marginal": np.corrcoef(Z.T, y)[-1, :-1],
    }[pilot]
    path, stretch = AdaptiveLasso(pilot, exponent=exponent, select="bic").fit(X, y).path_, np.abs(first) ** exponent
    peer = lasso_path(Z * stretch, y - y.mean(), alphas=path.grid, tol=1e-14, max_iter=100_000)[1].T
    assert_allclose(path.coef, peer * stretch / X.std(axis=0), atol=1e-6)
    assert not path.coef[0].any() and path.coef[1].any()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("pilot", ["ridge", "marginal"])
@pytest.mark.parametrize("p", [10, 120])
@pytest.mark.filterwarnings("ignore::penalpath.SaturationWarning")
def test_adaptive_lasso_optimality(family, pilot, p):
    X, weight = design(90, p), np.linspace(1, 3, 90)
    y, kind = response(X, family), AdaptiveLassoClassifier if family == "binomial" else AdaptiveLasso
    model = kind(pilot, family=family, free=[5], select="bic", tol=1e-15, n_lambdas=12).fit(X, y, weight)
    assert model.penalty_weights_[5] == 0
    for step, lam in enumerate(model.path_.grid):
        (b, g), bound = slopes(model, X, y, step, weight, family), lam * model.penalty_weights_
        assert_allclose(g[b != 0], (bound * np.sign(b))[b != 0], atol=1e-6)
        assert (np.abs(g) <= bound + 1e-6).all()


def test_each_fold_fits_its_own_pilot():
    X, folds = design(60, 20), KFold(3)
    y = response(X)
    model = AdaptiveLasso("ols", cv=folds).fit(X, y)
    errors = []
    for train, test in folds.split(X):
        path = AdaptiveLasso("ols", lambdas=model.path_.grid, select="aic").fit(X[train], y[train]).path_
        errors.append(((y[test, None] - X[test] @ path.coef.T - path.intercept) ** 2).mean(axis=0))
    assert_allclose(model.cv_.mean, np.mean(errors, axis=0), rtol=1e-6)


def test_a_pilot_of_zero_rules_a_term_out_and_an_offset_is_subtracted():
    X = design(60, 3)
    y, offset = response(X), X[:, 1] ** 2
    assert not AdaptiveLasso([0, 1, 1]).fit(X, y).path_.coef[:, 0].any()
    for pilot in "ridge", "marginal":
        assert_same_path(AdaptiveLasso(pilot).fit(X, y + offset, offset=offset), AdaptiveLasso(pilot).fit(X, y))


@settings(max_examples=25)
@given(shapes, st.sampled_from([np.asarray, sparse.csr_array]))
def test_relaxed_lasso_blends_the_lasso_with_least_squares(shape, form):
    X, weight = design(*shape), np.linspace(1, 2, shape[0])
    y, grid = response(X), {"n_lambdas": 6, "lambda_min_ratio": 0.1, "select": "aic", "tol": 1e-14}
    lasso, path = (model.fit(form(X), y, weight).path_ for model in (GammaLasso(**grid), RelaxedLasso(0.7, **grid)))
    for step in range(1, 6):
        expected = 0.3 * lasso.coef_at(step)
        expected[expected != 0] += 0.7 * LinearRegression().fit(X[:, expected != 0], y, weight).coef_
        assert_allclose(path.coef_at(step), expected, atol=1e-6)
        assert np.isclose(path.deviance[step], weight @ (y - X @ expected - path.intercept[step]) ** 2)


def test_relaxed_lasso_is_meinshausens_while_no_sign_changes():
    X = standardized(design(100, 15, rho=0))
    y = response(X)
    model = RelaxedLasso(0.6, lambdas=0.3, select="aic").fit(X, y)
    chosen = model.coef_ != 0
    assert_allclose(model.coef_[chosen], Lasso(0.4 * 0.3, tol=1e-14).fit(X[:, chosen], y).coef_, atol=1e-9)


@settings(max_examples=40)
@given(shapes, st.sampled_from([0, 0.1, 0.5, 0.95]), st.sampled_from([np.asarray, sparse.csc_array]))
def test_mcp_is_a_minimum_in_every_coordinate(shape, concavity, form):
    X, weight = design(*shape), np.linspace(1, 2, shape[0])
    y = response(X)
    model = MCP(concavity, select="aic", n_lambdas=20).fit(form(X), y, weight)
    for step, lam in enumerate(model.path_.grid):
        b, g = slopes(model, X, y, step, weight)
        assert_allclose(g[b != 0], (np.sign(b) * np.maximum(lam - concavity * np.abs(b), 0))[b != 0], atol=1e-7)
        assert (np.abs(g) <= lam + 1e-7).all()
        residual = y - X @ model.path_.coef_at(step) - model.path_.intercept[step]
        assert np.isclose(model.path_.deviance[step], weight @ residual**2)


@pytest.mark.filterwarnings("ignore")
def test_mcp_agrees_with_skglm_where_the_objective_is_convex():
    from skglm import MCPRegression

    X = standardized(design(400, 20, rho=0.2))
    y = response(X)
    assert np.linalg.eigvalsh(np.corrcoef(X.T))[0] > 1 / 3
    path = MCP(1 / 3, select="aic", n_lambdas=8).fit(X, y).path_
    for lam, coef in zip(path.grid, path.coef, strict=True):
        assert_allclose(coef, MCPRegression(alpha=lam, gamma=3, tol=1e-12).fit(X, y).coef_, atol=1e-8)


def test_mcp_without_concavity_is_the_lasso_and_without_penalty_least_squares():
    X = design(70, 9)
    y, grid = response(X), {"n_lambdas": 30, "lambda_min_ratio": 0.01, "cv": 4, "select": "cv"}
    mcp, lasso = MCP(0, **grid).fit(X, y), GammaLasso(**grid).fit(X, y)
    assert_same_path(mcp, lasso)
    assert_allclose(mcp.cv_.mean, lasso.cv_.mean)
    assert_allclose(MCP(lambdas=0).fit(X, y).coef_, LinearRegression().fit(X, y).coef_, atol=1e-8)
    assert_array_equal(MCP(0.5, lambdas=[0.1, 1]).fit(X, y).path_.grid, [1, 0.1])


@pytest.mark.parametrize("p", [30, 150])
@pytest.mark.parametrize("seed", range(3))
def test_mcp_ignores_the_order_of_columns_and_the_other_concavities(p, seed):
    X = design(60, p, rho=0.7, seed=seed)
    y, order = response(X), np.random.default_rng(seed).permutation(p)
    both = MCP([0.2, 0.9], select="bic").fit(X, y)
    alone = MCP(both.concavity_, select="bic").fit(X[:, order], y)
    assert_allclose(dense(alone.path_.coef), dense(both.path_.coef)[:, order], atol=1e-6)


@pytest.mark.parametrize("model", [MCP(), RelaxedLasso(), AdaptiveLasso()], ids=repr)
def test_each_rival_beats_the_lasso_on_strong_sparse_effects(model):
    draws = [simulate.subset_design(random_state=seed) for seed in range(6)]
    ours, lasso = ([d.model_error(m.fit(d.X, d.y).coef_) for d in draws] for m in (model, GammaLasso(select="cv")))
    assert np.mean(ours) < 0.8 * np.mean(lasso)


@pytest.mark.parametrize("model", [MCP(0.1), RelaxedLasso(0.5), AdaptiveLasso()], ids=repr)
def test_a_grid_that_stops_short_warns(model):
    X = design(200, 5)
    with pytest.warns(PathEdgeWarning, match="last step.*Lower lambda_min_ratio") as caught:
        model.set_params(lambda_min_ratio=0.8).fit(X, response(X))
    assert len(caught) == 1


def test_mcp_says_when_it_ends_at_half_the_rows_or_runs_out_of_sweeps():
    X = design(40, 60, rho=0.9)
    with pytest.warns(PathEdgeWarning, match="half the rows"):
        assert MCP(0.3, select="aic").fit(X, X @ np.resize([1, -1], 60)).path_.df.max() <= 21
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        MCP(0.3, select="aicc", max_iter=1).fit(X, response(X))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (MCP(3), r"concavity must be a number in \[0, 1\), not 3"),
        (RelaxedLasso([0.5, 2]), r"relax must be a number in \[0, 1\]"),
        (AdaptiveLasso("marginl"), "Did you mean 'marginal'"),
        (AdaptiveLasso([1, 2]), "each of X's 30 terms"),
        (AdaptiveLasso("ols"), "Too few rows for pilot='ols'"),
        (AdaptiveLasso(family="binomial"), "use AdaptiveLassoClassifier"),
    ],
)
def test_bad_arguments_are_named(model, message):
    X = design(20, 30)
    with pytest.raises(ValueError, match=message):
        model.fit(X, response(X))


@pytest.mark.parametrize("model", [MCP(), RelaxedLasso(), AdaptiveLasso()], ids=repr)
def test_too_large_in_both_directions_is_refused(model):
    with pytest.raises(ValueError, match="at most 10,000 rows or at most 10,000 terms"):
        model.fit(sparse.eye_array(10_001, format="csr"), np.arange(10_001.0))


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_standardized_gamma_is_gamma_on_standardized_data(family):
    X = design(80, 12) * np.geomspace(1e-3, 1e3, 12)
    y = response(design(80, 12), family) * (50 if family == "gaussian" else 1)
    unit = y.std() if family == "gaussian" else 1
    ours = GammaLasso(5, family=family, standardize_gamma=True, tol=1e-15).fit(X, y).path_
    plain = GammaLasso(5, family=family, tol=1e-15).fit(standardized(X), y / unit).path_
    assert_allclose(ours.coef * X.std(axis=0) / unit, plain.coef, atol=1e-6)
    assert_allclose(ours.df, plain.df, rtol=1e-5)
