"""The gamma lasso against R gamlr and scikit-learn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import ElasticNet, PoissonRegressor, Ridge
from sklearn.model_selection import PredefinedSplit

from benchmarks import workloads
from penalpath import GammaLasso, GammaLassoClassifier
from tests.support import DATA, design, lasso_for, load, plain_logistic, public_data, quiet_edge, references, response

pytestmark = quiet_edge


@references("gamma_lasso_*.npz")
def test_agrees_with_gamlr(file):
    case, params = load(file)
    cv = PredefinedSplit(case["fold"]) if "fold" in case else None
    model = lasso_for(**params, tol=1e-14, cv=cv).fit(case["X"], case["y"], offset=case.get("offset"))
    path = model.path_
    assert_allclose(path.grid, case["lambdas"], rtol=1e-6)
    assert_allclose(path.coef, case["coef"], rtol=0, atol=1e-4)
    assert_allclose(path.intercept, case["intercept"], rtol=0, atol=1e-4)
    assert_allclose(path.df, case["df"], rtol=0, atol=1e-2)
    assert_allclose(path.deviance, case["deviance"], rtol=1e-4)
    assert model.index_ == case["index"]
    if cv is not None:
        assert_allclose(model.cv_.mean, case["cv_mean"], rtol=1e-4)
        assert_allclose(model.cv_.se, case["cv_se"], rtol=1e-4)
        assert model.reselect("cv").index_ == case["cv_index"]
        assert model.reselect("cv1se").index_ == case["cv1se_index"]


@pytest.mark.parametrize("gamma", [0, 1])
def test_hockey_agrees_with_gamlr(gamma):
    public_data("hockey.npz")
    case, params = load(public_data(f"../reference/hockey_g{gamma}.npz"))
    problem, _ = workloads.hockey()
    model = GammaLassoClassifier(**params, free=range(337), tol=1e-11).fit(problem.X, problem.y)
    assert_allclose(model.path_.grid, case["lambdas"], rtol=1e-4)
    assert_allclose(model.path_.deviance, case["deviance"], rtol=1e-4)
    assert abs(model.index_ - case["index"]) <= 3
    assert set(np.argsort(model.coef_[337:])[-3:]) == set(np.argsort(case["player_coef"])[-3:])


def test_benchmark_inputs_are_those_of_the_targets():
    stated = {"__file__": str(DATA)}
    exec(public_data("../workloads.py").read_text(), stated)
    made = *workloads.regression(50, 70)[:2], *workloads.studies(100, 20, 3)
    for ours, theirs in zip(made, (*stated["regression"](50, 70), *stated["studies"](20)), strict=True):
        assert_allclose(ours, theirs, atol=1e-12)


@pytest.mark.parametrize("shape", [(80, 20), (30, 150)])
@pytest.mark.parametrize("l1_ratio", [1, 0.4])
@pytest.mark.parametrize("intercept", [True, False])
def test_agrees_with_elastic_net(shape, l1_ratio, intercept):
    X = design(*shape)
    y, shared = response(X), {"l1_ratio": l1_ratio, "fit_intercept": intercept, "tol": 1e-14}
    ours = GammaLasso(lambdas=0.1, standardize=False, **shared).fit(X, y)
    theirs = ElasticNet(alpha=0.1, max_iter=10**6, **shared).fit(X, y)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-6)


def test_no_l1_part_is_ridge():
    X = design(40, 120)
    ours = GammaLasso(lambdas=0.5, l1_ratio=0, standardize=False, tol=1e-14).fit(X, response(X))
    assert_allclose(ours.coef_, Ridge(alpha=0.5 * 40).fit(X, response(X)).coef_, atol=1e-7)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_zero_penalty_is_maximum_likelihood(family):
    X = design(200, 6)
    y, options = response(X, family), {"solver": "newton-cholesky", "tol": 1e-12}
    peer = plain_logistic(**options) if family == "binomial" else PoissonRegressor(alpha=0, **options)
    assert_allclose(lasso_for(family, lambdas=0).fit(X, y).coef_, peer.fit(X, y).coef_.ravel(), atol=1e-7)
