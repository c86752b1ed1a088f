"""Grids, edges and iteration limits, for every estimator of one model that has them."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning

from penalpath import (
    BOSS,
    PACS,
    BestSubset,
    PathEdgeWarning,
    SaturationWarning,
)
from penalpath.lasso.settings import LassoSettings
from penalpath.pacs import path as pacs_path
from penalpath.subset import path as subset_path
from tests.estimators import data, every, family_of, has_canonical_link, set_if_taken, takes
from tests.support import MEAN, assert_same_path, design, quiet_edge, response


def only_warning(model, X, y, category):
    with pytest.warns(category) as caught:
        model.fit(X, y)
    assert [warning.category for warning in caught] == [category]
    return str(caught[0].message)


@quiet_edge
@every(takes("lambdas"))
def test_one_lambda_and_increasing_lambdas(model):
    X, y = data(model)
    set_if_taken(model, tol=1e-15)
    grid = np.array([9.0, 3, 1]) if isinstance(model, BestSubset) else clone(model).fit(X, y).path_.grid[2:9:3]
    falling = clone(model).set_params(lambdas=grid).fit(X, y)
    assert_same_path(clone(model).set_params(lambdas=list(grid[::-1])).fit(X, y), falling, tolerance=0)
    model.set_params(lambdas=grid[1]).fit(X, y)
    assert len(model.path_) == 1 and model.lambda_ == grid[1] and model.coef_.any() and model.plot().to_dict()


def fits_a_canonical_likelihood(model):
    return has_canonical_link(model) and not (takes("weights")(model) and family_of(model) != "gaussian")


@every(lambda model: takes("lambdas")(model) and fits_a_canonical_likelihood(model))
def test_a_lambda_of_zero_is_the_unpenalized_fit(model):
    X, y = data(model, 200, 4)
    residual = y - MEAN[family_of(model)](output_of(model.set_params(lambdas=0).fit(X, y), X))
    assert_allclose(residual @ np.column_stack([X, np.ones(200)]), 0, atol=1e-5)


def output_of(model, X):
    return X @ model.coef_ + model.intercept_


@every(takes("lambda_min_ratio"))
def test_a_grid_that_stops_short(model):
    set_if_taken(model, lambda_min_ratio=0.9, n_lambdas=5, relax=0, concavity=0.1, select="bic")
    assert "Lower lambda_min_ratio" in only_warning(model, *data(model, 300), PathEdgeWarning)


@every(takes("lambdas"))
def test_a_grid_that_starts_too_low(model):
    X, y = data(model, 100)
    top = 1 if is_classifier(model) else y.max() + (family_of(model) == "gamma")
    X, y = np.vstack([X, X]), np.r_[y, top - y]  # no column explains anything
    X[0] += 1  # but for one row, which is far too little for any term to be worth its df
    set_if_taken(model, select="bic", concavity=0.3, relax=0)
    whole = clone(model).set_params(lambdas=np.geomspace(1e3, 1e-15, 60)).fit(X, y).path_
    sizes = np.count_nonzero(whole.coef, axis=1)
    model.set_params(lambdas=whole.grid[[np.argmax(sizes > 0), -1]])
    assert "Add larger lambdas" in only_warning(model, X, y, PathEdgeWarning)


@every(takes("max_steps"))
def test_a_search_that_stops_short(model):
    assert "Raise max_steps" in only_warning(model.set_params(max_steps=1), *data(model, 300), PathEdgeWarning)


@quiet_edge
@every(takes("max_iter"))
def test_the_iteration_limit(model):
    X = design(80, 40, 0.9)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter") as caught:
        model.set_params(max_iter=1).fit(X, response(X, family_of(model)))
    assert [warning.category for warning in caught].count(ConvergenceWarning) == 1


@quiet_edge
@every(takes("weights"))
def test_a_pacs_step_that_is_not_proved(model, monkeypatch):
    solve = pacs_path.solve
    monkeypatch.setattr(pacs_path, "solve", lambda *arguments: (*solve(*arguments)[:2], False))
    with pytest.warns(ConvergenceWarning, match="could not prove"):
        model.fit(*data(model))


@quiet_edge
def test_the_lasso_behind_a_wide_boss_is_heard(monkeypatch):
    monkeypatch.setattr(subset_path, "LassoSettings", partial(LassoSettings, max_iter=1))
    with pytest.warns(ConvergenceWarning, match="lasso that estimates sigma"):
        BOSS().fit(*data(BOSS(), 40, 60))


@every(is_classifier)
def test_separable_classes(model):
    X = design(100, 3)
    y = X[:, 0] > np.median(X[:, 0])
    assert "separable" in only_warning(model, X + y[:, None] * [3, 0, 0], y, SaturationWarning)
    assert np.isfinite(model.path_.coef).all() and model.score(X + y[:, None] * [3, 0, 0], y) == 1


@quiet_edge
@every(lambda model: family_of(model) == "poisson")
def test_a_saturated_poisson_fit(model):
    X, y = np.eye(12), np.array([0.0, 0, 0, 90, 200, 400, 800, 50, 0, 1000, 300, 7])
    if takes("weights")(model):  # its expansion about the ridge pilot is finite at every λ
        model.fit(X, y)
    else:
        assert "saturated" in only_warning(model.set_params(lambda_min_ratio=1e-12), X, y, SaturationWarning)
    assert np.isfinite(model.path_.coef).all() and np.isfinite(model.predict(X)).all()


def test_a_perfect_pacs_fit_is_no_edge():
    X = design(50, 5)
    model = PACS(lambda_min_ratio=1e-12).fit(X, X @ [1.0, 2, 0, 0, 0])
    assert len(model.path_) < 50 and model.index_ == len(model.path_) - 1
