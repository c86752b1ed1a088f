"""The df at every step of an elastic net's path, against the eigenvalues of its active columns."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from penalpath import GammaLasso
from penalpath.solver.matrices import dense
from tests.support import design, lasso_for, response
from tests.test_lasso_optimality import Conditions

FAMILIES = ["gaussian", "binomial", "poisson"]
pytestmark = pytest.mark.filterwarnings("ignore::penalpath.PathEdgeWarning", "ignore::penalpath.SaturationWarning")


def expected_df(model, X, y, weight=None, moves=lambda coef: coef != 0):
    c = Conditions(model, X, y, weight)
    for coef, mean, ridge in zip(c.coef, c.mean, c.l2, strict=True):
        curvature = c.weight * {"gaussian": 1, "binomial": mean * (1 - mean), "poisson": mean}[model.family]
        active, ones = moves(coef), np.ones((len(y), int(model.fit_intercept)))
        Z, ridge = np.hstack([ones, X[:, active]]), np.append(0 * ones[0], ridge[active])
        H = Z.T @ (curvature[:, None] * Z)
        yield np.trace(np.linalg.solve(H + np.diag(ridge), H))


@given(
    seed=st.integers(0, 10**6),
    shape=st.sampled_from([(30, 1), (40, 5), (80, 18), (25, 70), (40, 150)]),
    family=st.sampled_from(FAMILIES),
    form=st.sampled_from([np.asarray, sparse.csc_array]),
    l1_ratio=st.sampled_from([0, 0.05, 0.5, 0.99]),
    fit_intercept=st.booleans(),
    standardize=st.booleans(),
)
def test_small_paths(seed, shape, family, form, l1_ratio, fit_intercept, standardize):
    rng, X = np.random.default_rng(seed), design(*shape, seed=seed)
    y, weight = response(X, family, seed), rng.integers(1, 4, len(X)).astype(float)
    arguments = {"l1_ratio": l1_ratio, "fit_intercept": fit_intercept, "standardize": standardize}
    arguments["penalty_weights"] = np.append(rng.uniform(0.5, 2, shape[1] - 1), shape[1] == 1)
    model = lasso_for(family, n_lambdas=15, lambda_min_ratio=0.02, select="bic", weight_type="frequency", **arguments)
    model.fit(form(X), y, sample_weight=weight)
    assert_allclose(model.path_.df, list(expected_df(model, X, y, weight)), atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize(("shape", "rho"), [((500, 450), 0.3), ((500, 450), 0.995), ((90, 900), 0.3)], ids=str)
def test_paths_that_outgrow_the_compiled_trace(family, form, shape, rho):
    X = design(*shape, rho)
    y = response(X, family)
    model = lasso_for(family, l1_ratio=0.01, n_lambdas=12, lambda_min_ratio=1e-4, select="bic").fit(form(X), y)
    sizes = (sparse.csr_array(model.path_.coef) != 0).sum(axis=1)
    assert sizes.min() < 100 and sizes.max() > 300
    assert_allclose(model.path_.df, list(expected_df(model, X, y)), rtol=1e-5)


def test_a_hessian_that_is_not_stored(monkeypatch):
    monkeypatch.setattr(dense, "ALWAYS_STORED", 0)
    X = design(20, 400)
    model = GammaLasso(l1_ratio=0.01, n_lambdas=10, lambda_min_ratio=0.01, select="bic").fit(X, y := response(X))
    assert np.count_nonzero(model.path_.coef_at(9)) > 100
    assert_allclose(model.path_.df, list(expected_df(model, X, y)), atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_coefficient_at_a_bound_costs_nothing(family):
    X = design(100, 12)
    model = lasso_for(family, l1_ratio=0.3, bounds=(-0.1, 0.2), select="bic").fit(X, y := response(X, family))
    assert (model.path_.coef == 0.2).any()
    moves = lambda coef: (coef != 0) & (coef > -0.1) & (coef < 0.2)  # noqa: E731
    assert_allclose(model.path_.df, list(expected_df(model, X, y, moves=moves)), atol=1e-6)


@pytest.mark.parametrize("shape", [(100, 12), (60, 1500)])
def test_with_gamma_a_slight_ridge_leaves_the_heuristic_df(shape):
    X = design(*shape)
    settings = {"gamma": 1, "lambda_min_ratio": 0.1, "select": "bic", "tol": 1e-12}
    plain, net = (GammaLasso(l1_ratio=ratio, **settings).fit(X, response(X)).path_ for ratio in (1, 1 - 1e-7))
    assert_allclose(net.df, plain.df, rtol=1e-3)
    assert np.abs(plain.df - 1 - [np.count_nonzero(plain.coef_at(t)) for t in range(len(plain))]).max() > 0.5


@pytest.mark.parametrize("shape", [(80, 12), (30, 400)])
def test_the_df_do_not_depend_on_the_units_of_a_rate(shape):
    """Scaling y scales the Hessian, the gradient and λ alike, however small the curvatures become."""
    X = design(*shape)
    y, settings = response(X, "tweedie"), {"l1_ratio": 0.05, "n_lambdas": 12, "lambda_min_ratio": 1e-3, "tol": 1e-13}
    model = GammaLasso(family="tweedie", power=1.2, select="bic", **settings)
    assert_allclose(model.fit(X, 1e-12 * y).path_.df, model.fit(X, y).path_.df, rtol=1e-4)
