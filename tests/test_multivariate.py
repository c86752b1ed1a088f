"""Paths of three or more classes and of several responses: against glmnet, optimality conditions and refits."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import log_softmax, softmax
from sklearn.base import clone, is_classifier
from sklearn.linear_model import MultiTaskElasticNet
from sklearn.model_selection import KFold, LeaveOneOut

from penalpath import GammaLasso, GammaLassoClassifier
from penalpath.lasso import multivariate_df, spaced_df
from penalpath.solver.matrices import dense as dense_module
from penalpath.solver.matrices import sparse as sparse_module
from penalpath.solver.matrices import stacked
from tests.multivariate_reference import FILE, classes, example, responses
from tests.support import assert_same_path, dense, design, plain_logistic, quiet_edge

pytestmark = [quiet_edge, pytest.mark.filterwarnings("ignore::penalpath.SaturationWarning")]
R = {name: np.array(values) for name, values in json.loads(FILE.read_text()).items()}
KINDS = ["multinomial", "grouped", "responses"]
each_kind = pytest.mark.parametrize("kind", KINDS)


def model_of(kind, gamma=0, **arguments):
    if kind == "responses":
        return GammaLasso(gamma, **arguments)
    return GammaLassoClassifier(gamma, grouped=kind == "grouped", **arguments)


def outcome(kind, X, count=3, seed=0):
    return (responses if kind == "responses" else classes)(X, count, seed)


def deviances_and_residuals(y, eta):
    if y.ndim == 2:
        return np.square(y - eta).sum(axis=1), y - eta
    return -2 * log_softmax(eta, axis=1)[np.arange(len(y)), y], np.eye(eta.shape[1])[y] - softmax(eta, axis=1)


def sizes(model, coef):
    """What the L1 penalty sees of each coefficient."""
    return np.broadcast_to(np.linalg.norm(coef, axis=-2, keepdims=True), coef.shape) if model.grouped else abs(coef)


def assert_optimal(model, X, y, weight=None, offset=0.0, steps=slice(None)):
    X, path, w = dense(X), model.path_, np.ones(len(y)) if weight is None else weight
    sd = np.sqrt(np.average((X - np.average(X, 0, w)) ** 2, 0, w))
    scale = sd if model.standardize else np.ones(len(sd))
    factor = scale * (1 if model.penalty_weights is None else model.penalty_weights)
    for t in np.arange(len(path))[steps]:
        coef, strength = path.coef_at(t), w.sum() * path.grid[t] * factor
        deviances, residual = deviances_and_residuals(y, X @ coef.T + path.intercept[t] + offset)
        l1 = strength * model.l1_ratio / (1 + model.gamma_ * sizes(model, path.coef_at(t - 1)) * (t > 0))
        pull, size = (residual.T * w) @ X - strength * (1 - model.l1_ratio) * scale * coef, sizes(model, coef)
        violation = np.where(size == 0, sizes(model, pull) - l1, abs(pull - l1 * coef / np.maximum(size, 1e-300)))
        assert (violation <= 2e-6 * w.sum() * np.maximum(sd, 0.1)).all()
        assert not model.fit_intercept or abs(w @ residual).max() < 1e-6 * w.sum()
        assert_allclose(path.deviance[t], w @ deviances, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("name", ["multinomial", "net", "grouped", "responses"])
def test_the_path_is_glmnets(name):
    X, codes, Y, weight, offset = example()
    y, offset = Y if name == "responses" else codes, offset if name in ("multinomial", "responses") else None
    model = model_of(name, l1_ratio=0.5 if name == "net" else 1, n_lambdas=8, lambda_min_ratio=0.03, tol=1e-15)
    path = model.fit(X, y, weight, offset=offset).path_
    assert_allclose(path.grid, R[f"{name}_lambdas"], rtol=1e-6)
    theirs = R[f"{name}_path"].reshape(8, 3, 8)
    assert_allclose(path.coef, theirs[..., 1:], atol=1e-5)
    assert_allclose(path.intercept, theirs[..., 0], atol=1e-5)


def test_several_responses_are_scikit_learns_multitask_elastic_net():
    X = design(40, 60)
    theirs = MultiTaskElasticNet(alpha=0.3, l1_ratio=0.7, tol=1e-13, max_iter=10**5).fit(X, Y := responses(X, 4))
    ours = GammaLasso(lambdas=0.3, l1_ratio=0.7, standardize=False, tol=1e-15).fit(X, Y)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-6)


@pytest.mark.parametrize("grouped", [False, True])
def test_no_penalty_is_maximum_likelihood(grouped):
    X = design(300, 4)
    theirs = plain_logistic(solver="newton-cg", tol=1e-10).fit(X, y := classes(X, 4))
    ours = GammaLassoClassifier(lambdas=0, grouped=grouped).fit(X, y)
    assert_allclose(ours.predict_log_proba(X), theirs.predict_log_proba(X), atol=1e-6)
    assert_allclose(ours.coef_, theirs.coef_ - theirs.coef_.mean(axis=0), atol=1e-6)
    assert_allclose(ours.path_.df, 15, atol=0.02)


@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from(KINDS),
    n=st.integers(40, 120),
    p=st.sampled_from([1, 2, 7, 40, 130]),
    count=st.sampled_from([3, 4, 5, 8]),
    rho=st.sampled_from([0, 0.6, 0.99]),
    gamma=st.sampled_from([0, 0, 2]),
    l1_ratio=st.sampled_from([1, 1, 0.5]),
    flags=st.tuples(*[st.booleans()] * 6),
)
def test_every_step_is_optimal(seed, kind, n, p, count, rho, gamma, l1_ratio, flags):
    is_sparse, weighted, shifted, some_free, fit_intercept, standardize = flags
    rng, X = np.random.default_rng(seed), design(n, p, rho, seed)
    X = sparse.csr_array(X * (rng.random(X.shape) < rng.choice([0.5, 1], p))) if is_sparse else X
    y, weight = outcome(kind, X, count, seed), rng.uniform(1, 3, n) if weighted else None
    offset, penalties = rng.normal(0, 0.3, (n, count)) * shifted, rng.uniform(0.5, 2, p)
    penalties[-1] *= not some_free
    model = model_of(kind, gamma, l1_ratio=l1_ratio, penalty_weights=penalties, select="bic", tol=1e-15, n_lambdas=8)
    model.set_params(lambda_min_ratio=0.05, fit_intercept=fit_intercept, standardize=standardize)
    assert_optimal(model.fit(X, y, weight, offset=offset), X, y, weight, offset)


@each_kind
@pytest.mark.parametrize(
    ("shape", "rho", "l1_ratio"),
    [((1500, 60), 0.3, 1), ((60, 2500), 0.3, 1), ((150, 60), 0.999, 1), ((40, 400), 0.3, 0.01)],
)
def test_the_default_tolerance_is_near_the_optimum(kind, shape, rho, l1_ratio):
    X = design(*shape, rho)
    y, model = outcome(kind, X, 4), model_of(kind, l1_ratio=l1_ratio, n_lambdas=20, lambda_min_ratio=0.01)
    quick, exact = (clone(model).set_params(tol=tol).fit(X, y) for tol in (1e-6, 1e-15))
    assert_optimal(exact, X, y, steps=[10, -1])

    def objective(path):
        scaled = np.asarray(path.coef) * X.std(axis=0)
        l1 = sizes(model, scaled).sum(axis=(1, 2)) / (4 if model.grouped else 1)
        return path.deviance / 2 + len(y) * path.grid * (
            l1_ratio * l1 + (1 - l1_ratio) * (scaled**2).sum(axis=(1, 2)) / 2
        )

    assert (objective(quick.path_) - objective(exact.path_)).max() <= 1e-5 * exact.path_.deviance[0] / 2


@each_kind
def test_a_path_is_optimal_on_as_many_rows_as_threads_would_share(kind):
    X, rng = design(5501, 30), np.random.default_rng(0)
    X, weight = X * (rng.random(X.shape) < 0.1), rng.uniform(1, 3, len(X))
    y, model = outcome(kind, X), model_of(kind, n_lambdas=6, select="bic", tol=1e-15)
    assert_optimal(model.fit(sparse.csc_array(X), y, weight), X, y, weight)


@each_kind
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_an_implicit_hessian_and_shared_gradients_give_the_same_path(kind, form, monkeypatch):
    X = design(70, 150) * (np.random.default_rng(0).random((70, 150)) < 0.1)
    y, model = outcome(kind, X), model_of(kind, n_lambdas=10, lambda_min_ratio=0.1, tol=1e-15)
    stored = clone(model).fit(X, y)
    for module in dense_module, sparse_module:
        monkeypatch.setattr(module, "ALWAYS_STORED", 0)
        monkeypatch.setattr(module.math, "isqrt", lambda _: 5)
    assert_optimal(model.fit(form(X), y), X, y)
    assert_allclose(model.path_.deviance, stored.path_.deviance, rtol=1e-6)


def test_groups_of_very_unequal_curvature_reach_the_default_accuracy():
    """Rare levels and rare classes give one block some coefficients that hardly matter, and some that do."""
    rng = np.random.default_rng(0)
    X = np.column_stack(
        [rng.lognormal(0, 2, (3000, 3)), np.eye(14)[rng.choice(14, 3000, p=softmax(-np.arange(14) / 3))]]
    )
    y = (X / X.std(axis=0) @ rng.normal(0, 0.6, (17, 4)) + [3, 2, 0, -1] + rng.gumbel(size=(3000, 4))).argmax(axis=1)
    paths = [model_of("grouped", lambda_min_ratio=0.005, tol=tol).fit(X, y).path_ for tol in (1e-6, 1e-14)]
    quick, exact = (
        own.deviance / 2 + 3000 * own.grid * (np.linalg.norm(own.coef, axis=1) @ X.std(axis=0)) for own in paths
    )
    assert (quick - exact).max() <= 1e-5 * exact[0]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_condensing_tall_data_changes_nothing(form, fit_intercept, monkeypatch):
    X, weight = design(12_000, 9), np.random.default_rng(0).integers(0, 4, 12_000)
    Y, X = (
        np.column_stack([responses(X), np.full(12_000, 0.1)]),
        np.column_stack([X, X[:, 0] > 0, np.full(12_000, 0.3)]),
    )
    model = GammaLasso(fit_intercept=fit_intercept, l1_ratio=0.8, cv=3, n_lambdas=8, lambda_min_ratio=1e-3, tol=1e-15)
    quick = clone(model).fit(form(X), Y, weight)
    monkeypatch.setattr("penalpath.data.condensed._MIN_ROWS", np.inf)
    assert_same_path(quick, model.fit(form(X), Y, weight), 1e-6)
    assert_allclose(quick.path_.criterion("aicc"), model.path_.criterion("aicc"), rtol=1e-7)
    assert_allclose(quick.cv_.mean, model.cv_.mean, rtol=1e-6)
    assert not fit_intercept or not (quick.path_.coef[:, -1].any() or quick.path_.coef[..., -1].any())


def test_a_gradient_that_threads_share_is_exact():
    X = design(400, stacked.SHARED_ENTRIES // 1000)
    y = classes(X, 8)
    assert_optimal(GammaLassoClassifier(n_lambdas=3, lambda_min_ratio=0.5, tol=1e-14).fit(X, y), X, y)


def test_among_equal_lasso_solutions_the_elastic_nets_limit_is_chosen():
    X = design(400, 3)
    y, model = classes(X, 4), GammaLassoClassifier(lambdas=[0.01, 0.002], select="aic", tol=1e-18)
    lasso = clone(model).fit(X, y).path_
    assert (lasso.coef != 0).all(axis=1).any()
    assert_allclose(lasso.coef, model.set_params(l1_ratio=1 - 1e-4).fit(X, y).path_.coef, atol=1e-3)
    assert lasso.df[-1] == 12


# Degrees of freedom.


@pytest.mark.parametrize("arguments", [{}, {"l1_ratio": 0.3}, {"free": [1]}, {"fit_intercept": False}], ids=str)
def test_the_df_of_several_responses_are_the_divergence(arguments):
    X, weight = design(9, 12), np.random.default_rng(0).uniform(1, 2, 9)
    Y, model = responses(X, 2), GammaLasso(lambdas=[0.9, 0.4], tol=1e-20, weight_type="precision", **arguments)

    def fitted(Y):
        path = model.fit(X, Y, weight).path_
        return X @ path.coef.transpose(0, 2, 1) + path.intercept[:, None]

    nudges = 1e-4 * np.eye(18).reshape(18, 9, 2)
    divergence = sum(((fitted(Y + nudge) - fitted(Y - nudge)) * nudge).sum(axis=(1, 2)) for nudge in nudges) / 2e-8
    assert_allclose(model.fit(X, Y, weight).path_.df, divergence, atol=2e-3)


@pytest.mark.parametrize(("grouped", "l1_ratio"), [(False, 1), (False, 0.4), (True, 1), (True, 0.4)])
def test_the_df_of_classes_are_the_divergence(grouped, l1_ratio):
    """Weight moved from a row to its copy in another class changes that row's y by so much."""
    X, n = design(16, 5), 16
    y, model = classes(X), GammaLassoClassifier(grouped=grouped, l1_ratio=l1_ratio, lambdas=0.06, tol=1e-20)
    model.set_params(weight_type="frequency")
    df, base, divergence = model.fit(X, y).path_.df[0], model.predict_proba(X), 0.0
    for i, k in np.argwhere(np.arange(3) != y[:, None]):
        weight = 2 * np.append(1 - 1e-5 * (np.arange(n) == i), 1e-5)
        divergence += (model.fit(np.vstack([X, X[i]]), np.append(y, k), weight).predict_proba(X) - base)[i, k] / 1e-5
    assert_allclose(df, divergence, atol=5e-3)


@pytest.mark.parametrize("kind", ["grouped", "responses"])
def test_interpolated_and_probed_df_are_near_the_exact(kind, monkeypatch):
    X = design(300, 80)
    y, model = outcome(kind, X, 4), model_of(kind, lambda_min_ratio=0.02, n_lambdas=60)
    spaced = model.fit(X, y).path_
    monkeypatch.setattr(spaced_df, "_FEW_STEPS", 100)
    exact = model.fit(X, y).path_
    for name in "df", "_charged_df":
        assert 0 < abs(getattr(spaced, name) / getattr(exact, name) - 1).max() < 0.03
    monkeypatch.setattr(multivariate_df, "_MAX_EXACT", 0)
    for form in X, sparse.csr_array(X):
        for step in 25, 59:
            probed = clone(model).set_params(lambdas=exact.grid[step]).fit(form, y).path_
            for name in "df", "_charged_df":
                assert 0 < abs(getattr(probed, name)[0] - getattr(exact, name)[step]) < 4 * np.sqrt(exact.df[step] / 4)


@pytest.mark.parametrize("gamma", [0, 3])
def test_copies_of_one_response_choose_as_it_does(gamma):
    """With copies, the errors are perfectly correlated, and the group penalty is the lasso."""
    X = design(60, 30)
    y, model = responses(X)[:, 0], GammaLasso(gamma, lambda_min_ratio=0.05, standardize_gamma=True, tol=1e-12)
    one, four = clone(model).fit(X, y), model.fit(X, np.tile(y[:, None], 4))
    assert_allclose(four.path_.coef[:, 2], one.path_.coef, atol=1e-5)
    if not gamma:
        assert_allclose(four.path_.criterion("aicc"), 4 * one.path_.criterion("aicc"), atol=1e-3)


# Held-out scores.


@each_kind
def test_cross_validation_scores_refits(kind):
    X, rng = design(60, 8), np.random.default_rng(0)
    y, weight, offset = outcome(kind, X), rng.integers(1, 4, 60), rng.normal(0, 0.3, (60, 3))
    model = model_of(kind, n_lambdas=6, lambda_min_ratio=0.05, cv=KFold(3), tol=1e-14).fit(X, y, weight, offset=offset)
    scores = []
    for train, test in KFold(3).split(X):
        path = (
            model_of(kind, lambdas=model.path_.grid, tol=1e-14)
            .fit(X[train], y[train], weight[train], offset=offset[train])
            .path_
        )
        etas = X[test] @ path.coef.transpose(0, 2, 1) + path.intercept[:, None] + offset[test]
        scores.append([np.average(deviances_and_residuals(y[test], eta)[0], weights=weight[test]) for eta in etas])
    assert_allclose(model.cv_.mean, np.mean(scores, axis=0), rtol=1e-6)


@each_kind
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_leave_one_out_is_near_real_refits_with_levels_seen_once(kind, form):
    X = design(120, 5)
    y, X = outcome(kind, X), form(np.column_stack([X, np.eye(120)[:, 20:26]]))
    model = model_of(kind, select="loo", cv=LeaveOneOut(), n_lambdas=7, lambda_min_ratio=0.01).fit(X, y)
    assert np.count_nonzero(model.path_.coef[-1][:, 5:]) >= 4
    assert_allclose(model.loo_.mean, model.cv_.mean, rtol=0.04)
    held_out = model.loo_.predictions
    eta = np.log(held_out) if is_classifier(model) else held_out
    assert_allclose(deviances_and_residuals(y, eta)[0].mean(), model.loo_.mean[model.index_])


@each_kind
def test_interpolated_leave_one_out_is_near_that_of_every_step(kind, monkeypatch):
    X = design(900, 40)
    y, model = outcome(kind, X, 4), model_of(kind, select="loo", lambda_min_ratio=0.01)
    spaced = clone(model).fit(X, y)
    monkeypatch.setattr("penalpath.selection.leave_one_out._MAX_KEPT", 0)
    assert_allclose(model.fit(X, y).loo_.predictions, spaced.loo_.predictions)
    monkeypatch.setattr(spaced_df, "_FEW_STEPS", 100)
    assert 0 < abs(spaced.loo_.mean / model.fit(X, y).loo_.mean - 1).max() < 0.01
