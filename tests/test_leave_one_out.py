"""Approximate leave-one-out against real refits, and where it is refused."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import kl_div
from sklearn.base import clone

from penalpath import GammaLasso, TunedRidge, explore
from penalpath.lasso import entered_design
from penalpath.selection import leave_one_out as scores
from tests.estimators import data, every
from tests.support import FAMILIES, MEAN, dense, design, drawn, lasso_for, quiet_edge, response

pytestmark = quiet_edge


def refitted(model, X, y, weight=None, offset=None, by_copy=False):
    """Rows × steps: each row's expected response from a real fit without it, or without one copy of it."""
    weight, offset = np.ones(len(y)) if weight is None else weight, np.zeros(len(y)) if offset is None else offset
    X, means = dense(X), []
    for i in range(len(y)):
        rest = weight - (np.arange(len(y)) == i) * (1 if by_copy else weight[i])
        other = clone(model).set_params(select="aic", lambdas=model.path_.grid * weight.sum() / rest.sum(), tol=1e-12)
        path = other.set_params(weight_type="frequency").fit(X, y, rest, offset=offset).path_
        means.append(MEAN[model.family](path.coef @ X[i] + path.intercept + offset[i]))
    return np.array(means)


def deviances(family, y, mean):
    if family == "gaussian":
        return (y - mean) ** 2
    return 2 * kl_div(y, mean) + (2 * kl_div(1 - y, 1 - mean) if family == "binomial" else 0)


def relative_errors(model, X, y, weight=None, **arguments):
    exact = np.average(deviances(model.family, y[:, None], refitted(model, X, y, weight, **arguments)), 0, weight)
    return np.abs(model.loo_.mean / exact - 1)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("form", "weights", "options"),
    [
        (np.asarray, None, {}),
        (sparse.csr_array, "whole", {"l1_ratio": 0.5, "free": [3]}),
        (np.asarray, "uneven", {"fit_intercept": False, "standardize": False}),
        (sparse.csc_array, "uneven", {"l1_ratio": 0, "lambda_min_ratio": 1e-5}),
    ],
    ids=["plain", "elastic net", "no intercept", "ridge"],
)
def test_the_curve_is_within_its_stated_error_of_refits(family, form, weights, options):
    rng, X = np.random.default_rng(0), design(120, 8)
    X *= rng.random(X.shape) < 0.7
    weight = {None: None, "whole": rng.integers(1, 4, 120) * 1.0, "uneven": rng.uniform(1, 3, 120)}[weights]
    y, offset = response(X, family), rng.normal(0, 0.3, 120)
    model = lasso_for(family, select="loo", n_lambdas=10, **options).fit(form(X), y, weight, offset=offset)
    errors = relative_errors(model, X, y, weight, offset=offset, by_copy=weights == "whole")
    assert np.median(errors) < 0.05 and errors.max() < 0.1  # the largest is where several terms are entering
    held_out = deviances(family, y, model.loo_.predictions)
    assert np.average(held_out, weights=weight) == pytest.approx(model.loo_.mean[model.index_])
    training = model.path_.deviance / (120 if weight is None else weight.sum())
    assert model.loo_.mean[-1] > 1.05 * training[-1]  # so the training deviance would not have passed


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("l1_ratio", [1, 0.5])
def test_rows_of_low_leverage_follow_the_formula(family, l1_ratio):
    X, weight = design(300, 12), np.linspace(1, 2.5, 300)
    y = response(X, family)
    model = lasso_for(family, select="loo", lambdas=0.02, l1_ratio=l1_ratio).fit(X, y, weight)
    eta, Z = X @ model.coef_ + model.intercept_, np.column_stack([np.ones(300), X[:, model.coef_ != 0]])
    mean = MEAN[family](eta)
    curvature = weight * {"gaussian": 1, "binomial": mean * (1 - mean), "poisson": mean}[family]
    ridge = weight.sum() * 0.02 * (1 - l1_ratio) * np.diag(np.cov(Z.T, aweights=weight, ddof=0))
    q = np.diag(Z @ np.linalg.solve(Z.T @ (Z * curvature[:, None]) + np.diag(ridge), Z.T))
    expected, is_low = MEAN[family](eta - weight * (y - mean) * q / (1 - curvature * q)), curvature * q < 0.3
    assert is_low.sum() > 290
    assert_allclose(model.loo_.predictions[is_low], expected[is_low], rtol=1e-8)


@pytest.mark.parametrize("shape", [(40, 6), (25, 60)])
def test_least_squares_with_a_ridge_penalty_is_exact(shape):
    X = design(*shape)
    model = GammaLasso(select="loo", l1_ratio=0, lambdas=0.5, standardize=False, tol=1e-16).fit(X, y := response(X))
    assert_allclose(model.loo_.predictions, refitted(model, X, y)[:, 0], atol=1e-4)
    assert model.loo_.se[0] == pytest.approx(np.std((y - model.loo_.predictions) ** 2, ddof=1) / np.sqrt(len(y)))


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_levels_seen_once(family):
    rng, numbers = np.random.default_rng(0), design(150, 3)
    levels = np.r_[np.arange(25), rng.integers(25, 30, 125)]
    X = np.column_stack([numbers, np.eye(30)[levels]])
    y = response(X, family) + (family == "gaussian") * rng.normal(0, 1, 30)[levels]
    model = lasso_for(family, select="loo", n_lambdas=10, lambda_min_ratio=0.003).fit(X, y)
    assert np.count_nonzero(model.path_.coef[-1, 3:28]) >= 20
    assert relative_errors(model, X, y).max() < 0.1


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_an_outlying_row_is_really_refitted(family, form):
    X = design(80, 10)
    y = response(X, family)
    if family == "gaussian":
        X[5, 1] = 200
    else:
        X[5, 0], y[5] = X[:, 0].max() + 2, 500
    model = lasso_for(family, select="loo", n_lambdas=10, tol=1e-12).fit(form(X), y)
    without = clone(model).set_params(lambdas=model.path_.grid).fit(np.delete(X, 5, 0), np.delete(y, 5))
    for step in range(10):
        assert model.reselect(step).loo_.predictions[5] == pytest.approx(without.reselect(step).predict(X)[5], rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_near_saturation(seed):
    X = design(60, 200, seed=seed)
    y = response(X, seed=seed)
    model = GammaLasso(select="loo", n_lambdas=20, lambda_min_ratio=0.003).fit(X, y)
    exact = ((y[:, None] - refitted(model, X, y)) ** 2).mean(axis=0)
    assert model.path_.df[-1] > 55
    assert np.abs(np.log(model.loo_.mean / exact)).max() < np.log(2)
    assert exact[model.index_] < 1.15 * exact.min()


@pytest.mark.parametrize("family", FAMILIES)
def test_frequency_weights_are_repeated_rows_and_zero_drops_a_row(family):
    X, count = design(90, 10), np.arange(90) % 4
    y, rows, model = response(X, family), np.repeat(np.arange(90), count), lasso_for(family, select="loo", tol=1e-14)
    weighted, repeated = clone(model).fit(X, y, count), model.fit(X[rows], y[rows])
    assert_allclose([weighted.loo_.mean, weighted.loo_.se], [repeated.loo_.mean, repeated.loo_.se], rtol=1e-5)
    assert_allclose(weighted.loo_.predictions[rows], repeated.loo_.predictions, rtol=1e-5)
    assert weighted.index_ == repeated.index_ and np.isnan(weighted.loo_.predictions[count == 0]).all()


def test_copies_of_columns_and_a_large_shift_change_nothing():
    X = np.round(design(80, 6) * 1024) / 1024
    plain = GammaLasso(select="loo", tol=1e-14).fit(X, y := response(X))
    for other in X + 1e9, np.column_stack([X, np.ones(80), X[:, :2]]):
        assert_allclose(clone(plain).fit(other, y).loo_.mean, plain.loo_.mean, rtol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_blocks_of_rows_give_the_same_curve(family, monkeypatch):
    X = design(700, 12)
    whole = lasso_for(family, select="loo").fit(X, y := response(X, family))
    monkeypatch.setattr(entered_design, "_BLOCK_ENTRIES", 1)
    monkeypatch.setattr(entered_design, "_CACHED_ENTRIES", 1)
    monkeypatch.setattr(scores, "_MAX_KEPT", 1)
    in_blocks = clone(whole).fit(X, y)
    assert_allclose(in_blocks.loo_.mean, whole.loo_.mean)
    assert_allclose(in_blocks.reselect("bic").loo_.predictions, whole.reselect("bic").loo_.predictions, rtol=0.01)
    assert in_blocks.reselect(3).loo_.predictions is None


def test_reselect_plot_pickle_and_the_explorer():
    X = design(100, 30)
    model = GammaLasso(select="loo").fit(X, y := response(X))
    chosen, predictions = model.index_, model.loo_.predictions
    assert "Leave-one-out along the path" in drawn(model.plot())[0] and "chosen by loo" in model._repr_html_()
    assert model.reselect("bic").index_ != chosen and (model.loo_.predictions != predictions).any()
    model = pickle.loads(pickle.dumps(model)).reselect("loo")
    assert model.index_ == chosen and (model.loo_.predictions == predictions).all()
    for explorer in explore.paths(X, y, gamma=[3, 0]), explore.paths(model.reselect(0)):
        explorer.controls["rule"].value = "bic"
        explorer.controls["rule"].value = "loo"
        assert (explorer.model.gamma_, explorer.model.index_) == (0, chosen)
        assert "leave-one-out" in drawn(explorer.to_chart())[0]


def test_noise_and_a_constant_response():
    X = design(200, 30)
    sizes = [
        np.count_nonzero(GammaLasso(select="loo").fit(X, np.random.default_rng(1000 + k).normal(size=200)).coef_)
        for k in range(9)
    ]
    assert np.median(sizes) <= 3
    assert_allclose(GammaLasso(select="loo").fit(X, np.full(200, 3.0)).loo_.predictions, 3)


def test_ridge_keeps_its_exact_predictions():
    X = design(40, 5)
    model = TunedRidge(select="loo").fit(X, y := response(X))
    Z = np.column_stack([np.ones(40), X / X.std(axis=0, ddof=1)])
    penalty = np.diag([0] + [model.lambda_] * 5)
    rests = [np.arange(40) != i for i in range(40)]
    exact = [Z[~rest][0] @ np.linalg.solve(Z[rest].T @ Z[rest] + penalty, y[rest] @ Z[rest]) for rest in rests]
    assert_allclose(model.loo_.predictions, exact)


@every(lambda model: not isinstance(model, TunedRidge) and getattr(model, "gamma", 1) != 0)
def test_it_is_refused_where_the_fit_has_seen_y(model):
    with pytest.raises(ValueError, match=r"'loo' is not offered.*understates the error.*select='cv'"):
        model.set_params(select="loo").fit(*data(model))


def test_the_formula_would_understate_the_error_for_a_large_gamma():
    """The reason for the refusal: on noise, the formula on the gamma lasso's terms beats the noise itself."""
    formula, refits = [], []
    for seed in range(3):
        X, y = design(60, 80, seed=seed), np.random.default_rng(1000 + seed).standard_normal(60)
        model = GammaLasso(100, n_lambdas=10, lambda_min_ratio=0.5, select="bic").fit(X, y)
        Z = np.column_stack([np.ones(60), X[:, model.path_.coef[-1] != 0]])
        residual = y - model.reselect(-1).predict(X)
        formula.append(np.mean((residual / (1 - np.diag(Z @ np.linalg.pinv(Z)))) ** 2))
        refits.append(np.mean((y - refitted(model, X, y)[:, -1]) ** 2))
    assert np.mean(formula) < 0.8 * np.mean(refits)


def test_it_needs_the_rows():
    X = design(50, 3)
    with pytest.raises(ValueError, match="Fit with select='loo'"):
        GammaLasso().fit(X, X[:, 0]).reselect("loo")
    for call in (
        lambda model: model.fit(da.from_array(X), da.from_array(X[:, 0])),
        lambda model: model.partial_fit(pd.DataFrame(X), X[:, 0]),
    ):
        with pytest.raises(ValueError, match="not offered for data in blocks"):
            call(GammaLasso(select="loo"))
