"""`bounds=`: optimality, glmnet's paths, the df, and each form of the argument."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import lsq_linear
from sklearn.linear_model import Lasso

from penalpath import GammaLasso, GammaLassoClassifier, RelaxedLasso
from tests import bounds_reference
from tests.estimators import data, every, takes
from tests.group_conditions import EVERY_FAMILY, assert_optimal, divergence, draw, estimator
from tests.support import assert_same_path, dense, design, lasso_for, quiet_edge, response

pytestmark = [quiet_edge, pytest.mark.filterwarnings("ignore::penalpath.SaturationWarning")]


def random_bounds(p, rng):
    return -rng.choice([0, 0.05, 0.3, np.inf], p), rng.choice([0, 0.05, 0.3, np.inf], p)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "multinomial"])
def test_the_path_is_glmnets(family):
    X, ys, weight = bounds_reference.example()
    bounds = bounds_reference.LOWER, bounds_reference.UPPER
    path = (
        estimator(family, False, bounds=bounds, lambdas=0.3 / 2 ** np.arange(8), tol=1e-14)
        .fit(X, ys[family], weight)
        .path_
    )
    assert_allclose(np.ravel(path.coef), json.loads(bounds_reference.FILE.read_text())[family], atol=1e-5)


@given(
    seed=st.integers(0, 10**6),
    p=st.sampled_from([1, 7, 40, 130]),
    rho=st.sampled_from([0, 0.6, 0.99]),
    family=st.sampled_from([*EVERY_FAMILY, "cox"]),
    gamma=st.sampled_from([0, 0, 2]),
    l1_ratio=st.sampled_from([1, 1, 0.5, 0]),
    flags=st.tuples(*[st.booleans()] * 4),
)
def test_every_step_is_optimal(seed, p, rho, family, gamma, l1_ratio, flags):
    (is_sparse, weighted, standardize, some_free), rng = flags, np.random.default_rng(seed)
    X = design(60, p, rho, seed)
    X = sparse.csr_array(X * (rng.random(X.shape) < 0.6)) if is_sparse else X
    y, weight = draw(X, family, seed), rng.uniform(1, 3, 60) if weighted else None
    arguments = {"gamma": gamma, "l1_ratio": l1_ratio, "standardize": standardize, "bounds": random_bounds(p, rng)}
    arguments |= {"penalty_weights": np.append(np.ones(p - 1), not some_free), "n_lambdas": 12}
    model = estimator(family, False, lambda_min_ratio=0.03, tol=1e-14, **arguments)
    assert_optimal(model.fit(X, y, weight), X, y, weight)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("l1_ratio", [1, 0.02])
def test_wide_data_with_rough_gradients_or_an_implicit_hessian(family, l1_ratio):
    X = design(50, 2500)
    y, arguments = response(X, family), {"bounds": (-0.01, 0), "l1_ratio": l1_ratio, "n_lambdas": 15, "tol": 1e-14}
    model = lasso_for(family, lambda_min_ratio=0.02, **arguments).fit(X, y)
    assert_optimal(model, X, y)
    assert_same_path(model, lasso_for(family, lambda_min_ratio=0.02, **arguments).fit(sparse.csc_array(X), y), 1e-4)


def test_the_non_negative_lasso_is_scikit_learns_and_starts_at_its_own_first_lambda():
    X = design(80, 10)
    y = response(X) - 3 * X[:, 5]
    path = GammaLasso(bounds=(0, None), standardize=False, tol=1e-14).fit(X, y).path_
    assert np.isclose(path.grid[0], ((y - y.mean()) @ X).max() / 80) and not path.coef[0].any() and path.coef[1].any()
    assert_allclose(path.coef[60], Lasso(path.grid[60], positive=True, tol=1e-14).fit(X, y).coef_, atol=1e-8)


def test_if_every_gradient_points_at_a_bound_the_model_is_empty():
    X = design(50, 3, 0.8)
    model = GammaLasso(bounds=(0, None)).fit(X, -X.sum(axis=1))
    assert not model.path_.coef.any() and model.path_.df.max() == 1


@pytest.mark.parametrize("family", ["gaussian", "several"])
@pytest.mark.parametrize("arguments", [{}, {"l1_ratio": 0.4}, {"free": [0, 4]}], ids=str)
def test_a_coefficient_at_a_bound_spends_no_df(family, arguments):
    X = design(16, 6)
    y = draw(X, family)
    model = GammaLasso(bounds=(-0.3, 0.2), lambdas=[0.3, 0.1, 0.01], tol=1e-16, **arguments).fit(X, y)
    assert np.isin(model.path_.coef[-1], [-0.3, 0.2]).any()
    assert_allclose(model.path_.df, divergence(model, X, y), atol=1e-3)


def test_the_heuristic_df_count_neither_blocked_columns_nor_those_at_a_bound():
    X = design(200, 4, 0)
    y = X @ [2, -2, -2, 2] + np.random.default_rng(0).standard_normal(200)
    path = GammaLasso(1, bounds=(0, [0.5, 1, 1, np.inf]), lambda_min_ratio=1e-3).fit(X, y).path_
    assert list(path.coef[-1, :3]) == [0.5, 0, 0] and abs(path.df[-1] - 2) < 0.05


@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial"])
def test_leave_one_out_holds_a_coefficient_at_its_bound(family):
    X = design(70, 3)
    y, bounds = draw(X, family), ([-0.02, -np.inf, -np.inf], [0.02, np.inf, np.inf])
    model = estimator(family, False, bounds=bounds, lambdas=0, select="loo", cv=70).fit(X, y)
    assert (abs(model.coef_[..., 0]) == 0.02).any()
    assert_allclose(model.loo_.mean, model.cv_.mean, rtol=1e-8 if family == "gaussian" else 0.01)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("arguments", [{}, {"gamma": 2, "l1_ratio": 0.5}], ids=str)
def test_data_in_blocks(family, arguments):
    da = pytest.importorskip("dask.array")
    X = design(400, 8)
    y, arguments = (
        response(X, family),
        {"family": family, "bounds": (0, 0.2), "tol": 1e-12, "n_lambdas": 20} | arguments,
    )
    assert_same_path(*(GammaLasso(**arguments).fit(form, y) for form in (da.from_array(X, 200), X)), 1e-3)


def test_the_relaxed_lasso_refits_within_the_bounds():
    X = design(60, 8)
    y = response(X)
    for share in 0.4, 1:
        path = RelaxedLasso(share, bounds=(-0.5, 0.4), select="bic").fit(X, y).path_
        assert_allclose(path.deviance, np.square(y - path.coef @ X.T - path.intercept[:, None]).sum(axis=1))
    used = path.coef[-1] != 0
    expected = lsq_linear((X - X.mean(axis=0))[:, used], y - y.mean(), (-0.5, 0.4), method="bvls").x
    assert_allclose(path.coef[-1, used], expected, atol=1e-7)


@every(takes("bounds"))
def test_every_lasso_obeys_them(model):
    X, y = data(model)
    unbounded = dense(model.fit(X, y).path_.coef)
    coef = dense(model.set_params(bounds=(0, 0.1)).fit(X, y).path_.coef)
    assert unbounded.min() < 0 == coef.min() and coef.max() == 0.1 < unbounded.max()


def test_every_form_of_the_argument():
    X = pd.DataFrame(design(90, 2), columns=["age", "dose"]).assign(town=np.resize(list("abc"), 90))
    y, inf = X["age"] - X["dose"] + (X["town"] == "a") - 1.0 * (X["town"] == "b"), np.inf
    forms = [
        {"age": (None, 0.5), "town": [0, None]},
        ([None, None, 0], [0.5, None, None]),
        np.array([[-inf, -inf, 0, 0, 0], [0.5, inf, inf, inf, inf]]),
        ({"town": 0}, pd.Series({"age": 0.5})),
        {0: (-inf, 0.5), 2: np.array([0, inf])},
    ]
    first, *others = (GammaLasso(bounds=form).fit(X, y) for form in forms)
    assert first.coef_[0] == 0.5 and first.coef_[1] < 0 == first.coef_[2:].min()
    for other in others:
        assert_same_path(first, other, 0)
    assert_same_path(GammaLasso(bounds=(None, None)).fit(X, y), GammaLasso().fit(X, y), 0)
    assert not GammaLasso(bounds={"age": (0, 0)}, free="age").fit(X, y).path_.coef[:, 0].any()


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ((0.1, 1), r"lower ≤ 0 ≤ upper.* 'x0' has \(0.1, 1\)"),
        ((1, -1), "lower ≤ 0 ≤ upper"),
        (0, "a pair"),
        ("ab", "a pair"),
        ([(0, 1)] * 3, "a pair"),
        ((np.nan, 1), "must be a number"),
        (("0", 1), "must be a number"),
        (([0, 0], None), "2 entries, but X has 3 columns"),
        ({"x11": (0, 1)}, "Did you mean 'x1'"),
        ({"x1": 0}, r"bounds\['x1'\] must be a pair"),
    ],
)
def test_bad_bounds(bounds, message):
    with pytest.raises(ValueError, match=message):
        GammaLassoClassifier(bounds=bounds).fit(design(20, 3), np.arange(20) % 2)
