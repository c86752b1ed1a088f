"""Criteria, cross-validation and reselection."""

import pickle

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import xlogy
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit, TimeSeriesSplit

from penalpath import DataWarning, GammaLasso, PathEdgeWarning
from penalpath.data.sample import Sample
from penalpath.selection.folds import make_splits
from tests.support import FAMILIES, MEAN, design, lasso_for, quiet_edge, response

pytestmark = quiet_edge
X = design(60, 80)
Y = response(X)


def test_criteria_are_the_formulas():
    path = GammaLasso(lambda_min_ratio=1e-4).fit(X, Y).path_
    misfit, df = 60 * np.log(((Y - path.coef @ X.T - path.intercept[:, None]) ** 2).mean(axis=1)), path.df
    assert_allclose(path.criterion("aic"), misfit + 2 * df, atol=1e-3)
    assert_allclose(path.criterion("bic"), misfit + np.log(60) * df, atol=1e-3)
    room = df < 59
    assert_allclose(path.criterion("aicc")[room], misfit[room] + 120 * df[room] / (59 - df[room]), atol=1e-3)
    assert np.isinf(path.criterion("aicc")[~room]).all() and not room.all()
    assert list(path.to_frame().columns) == ["lambda", "nonzero", "df", "deviance", "aicc", "aic", "bic"]


def deviance(family, y, mean):
    if family == "gaussian":
        return (y - mean) ** 2
    return 2 * (xlogy(y, y / mean) + (mean - y if family == "poisson" else xlogy(1 - y, (1 - y) / (1 - mean))))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("cv", [KFold(4), ShuffleSplit(3, random_state=0), TimeSeriesSplit(3)], ids=repr)
@pytest.mark.parametrize(  # with the most columns, a fold's path is sparse
    ("p", "form"), [(5, np.asarray), (170, np.asfortranarray), (170, sparse.csr_array), (13_000, np.asarray)]
)
def test_cross_validation_is_refitting_by_hand(family, cv, p, form):
    X, rng = design(160, p), np.random.default_rng(0)
    y, weight, offset = response(X, family), rng.uniform(1, 3, 160), rng.normal(0, 0.2, 160)
    shared = {"gamma": 1, "tol": 1e-14, "n_lambdas": 12, "lambda_min_ratio": 0.2}
    model = lasso_for(family, cv=cv, **shared).fit(form(X), y, weight, offset=offset)
    scores = []
    for train, test in cv.split(X):
        fold = lasso_for(family, lambdas=model.path_.grid, **shared)
        path = fold.fit(X[train], y[train], weight[train], offset=offset[train]).path_
        mean = MEAN[family](path.coef @ X[test].T + path.intercept[:, None] + offset[test])
        scores.append(np.average(deviance(family, y[test], mean), axis=1, weights=weight[test]))
    assert_allclose(model.cv_.mean, np.mean(scores, axis=0), rtol=1e-5)
    assert_allclose(model.cv_.se, np.std(scores, axis=0, ddof=1) / np.sqrt(len(scores) - 1), rtol=1e-4)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("usual", [0.0, 7.0])
def test_a_column_that_varies_only_in_the_held_out_rows(form, usual):
    X = np.column_stack([design(400, 4), np.full(400, usual)])
    X[:3, -1], cv = 1.0, KFold(4)
    y, shared = response(X) + 2 * X[:, -1], {"tol": 1e-14, "n_lambdas": 8}
    model, scores = GammaLasso(cv=cv, **shared).fit(form(X), y), []
    for train, test in cv.split(X):
        path = GammaLasso(lambdas=model.path_.grid, **shared).fit(X[train], y[train]).path_
        scores.append(np.mean((y[test] - path.coef @ X[test].T - path.intercept[:, None]) ** 2, axis=1))
    assert_allclose(model.cv_.mean, np.mean(scores, axis=0), rtol=1e-7)


def test_groups_stay_together():
    groups = np.array([f"g{i % 13}" for i in range(60)])
    splits = make_splits(5, Sample.of(X, Y), Y, groups, None, 0)
    assert all(not set(groups[train]) & set(groups[test]) for train, test in splits)
    assert sorted(np.concatenate([test for _, test in splits])) == list(range(60))
    by_splitter = GammaLasso(cv=GroupKFold(3)).fit(X, Y, groups=groups)
    by_list = GammaLasso(cv=list(GroupKFold(3).split(X, Y, groups))).fit(X, Y)
    assert_array_equal(by_splitter.cv_.mean, by_list.cv_.mean)
    with pytest.warns(DataWarning, match="groups is for cross-validation"):
        GammaLasso().fit(X, Y, groups=groups)


@pytest.mark.usefixtures("own_worker_processes")
def test_folds_follow_the_seed_and_not_the_workers():
    first = GammaLasso(select="cv").fit(X, Y).cv_.mean
    with joblib.parallel_config(backend="loky"):
        assert_allclose(GammaLasso(select="cv", n_jobs=2).fit(X, Y).cv_.mean, first, rtol=1e-9)
    assert (GammaLasso(select="cv", random_state=1).fit(X, Y).cv_.mean != first).all()


@pytest.mark.parametrize(
    ("cv", "message"),
    [
        (1, "at least 2"),
        (61, "only 60 rows"),
        ("five", "fold count"),
        (2.5, "fold count"),
        ([([0], [99])], "row numbers"),
    ],
)
def test_bad_folds(cv, message):
    with pytest.raises(ValueError, match=message):
        GammaLasso(cv=cv).fit(X, Y)


@pytest.mark.parametrize("rule", ["aicc", "aic", "bic", "cv", "cv1se"])
def test_reselect_equals_a_fit_with_that_rule(rule):
    model, direct = GammaLasso(cv=5).fit(X, Y), GammaLasso(select=rule, cv=5).fit(X, Y)
    assert model.reselect(rule) is model
    assert (model.index_, model.lambda_) == (direct.index_, direct.lambda_)
    assert_array_equal(model.predict(X), direct.predict(X))


def test_reselect_by_step():
    model = GammaLasso().fit(X, Y)
    assert_array_equal(model.reselect(np.int64(7)).coef_, model.path_.coef[7])
    assert model.reselect(-1).index_ == 99
    for bad, message in (100, "steps 0 to 99"), ("cv", "did not run"), (0.3, "not one of"):
        with pytest.raises(ValueError, match=message):
            model.reselect(bad)
    assert model.index_ == 99
    with pytest.raises(NotFittedError):
        GammaLasso().reselect("bic")


def test_a_refit_leaves_nothing_of_the_last():
    model = GammaLasso(cv=3).fit(X, Y)
    assert not hasattr(model.set_params(cv=None).fit(X, Y), "cv_")


def test_a_model_does_not_keep_its_data():
    tall = design(50_000, 4)
    assert len(pickle.dumps(GammaLasso(cv=3).fit(tall, response(tall)))) < 20_000


def test_a_criterion_with_no_finite_value_says_so():
    with pytest.warns(PathEdgeWarning, match="too few rows"):
        assert GammaLasso().fit(X[:2], Y[:2]).index_ == 0


def test_progress_is_shown_only_on_request(capsys):
    GammaLasso(cv=3).fit(X, Y)
    assert capsys.readouterr() == ("", "")
    GammaLasso(cv=3, verbose=True).fit(X, Y)
    shown = capsys.readouterr().err
    assert "100/100" in shown and "3/3" in shown
