"""A revised sparse Hessian against one formed by NumPy, and the fits that rest on it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from penalpath import GroupLassoClassifier
from penalpath.data.sample import Sample
from penalpath.solver.families.poisson import Poisson
from penalpath.solver.glm_loss import GlmLoss
from penalpath.solver.hessian_revision import HessianRevision
from penalpath.solver.matrices.sparse import SparseMatrix
from penalpath.solver.state import WorkingSet
from tests.support import lasso_for
from tests.test_lasso_optimality import assert_default_is_near_the_optimum

ROWS = 200
pytestmark = pytest.mark.filterwarnings("ignore::penalpath.PathEdgeWarning")


def loss_with_hessian(seed, has_intercept, columns=310):
    """A loss whose Hessian covers all but five of its working columns, and those columns."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(ROWS, columns)) * (rng.random((ROWS, columns)) < 0.2)
    X[:, 3] = 50 + rng.normal(size=ROWS)
    sample, working = Sample.of(sparse.csc_array(X), np.ones(ROWS)), WorkingSet.of(rng.permutation(columns))
    loss = GlmLoss(
        Poisson(), SparseMatrix(sample, has_intercept, working), sample.y, sample.weight, None, has_intercept
    )
    loss.reserve(columns)
    loss.curvature[:], working.size = rng.uniform(0.5, 2, ROWS), columns - 5
    loss.add_columns(0)
    loss.update_hessian(True)
    working.size = columns
    loss.add_columns(columns - 5)
    return loss, X[:, working.indices]


def assert_hessian_of(curvature, loss, X):
    means, size = curvature @ X / curvature.sum() * loss.has_intercept, X.shape[1]
    H = (X - means).T @ (curvature[:, None] * (X - means))
    assert_allclose(loss.stored.packed[: size * (size + 1) // 2], H[np.tril_indices(size)], atol=1e-9)
    assert_allclose(loss.hessian.diagonal, H.diagonal(), atol=1e-9)
    assert_allclose(loss.hessian.means, means - loss.centre[loss.working.indices], atol=1e-12)
    assert loss.hessian.total_curvature == pytest.approx(curvature.sum())


@given(seed=st.integers(0, 10**6), has_intercept=st.booleans(), count=st.integers(0, ROWS // 5))
def test_a_revision_takes_in_the_rows_that_changed_and_no_others(seed, has_intercept, count):
    loss, X = loss_with_hessian(seed, has_intercept)
    rng, expected = np.random.default_rng(seed), loss.curvature.copy()
    for _ in range(2):
        changed = rng.permutation(ROWS)[:count]
        expected[changed] *= rng.choice([0.02, 0.8, 1.2, 30], count)
        loss.curvature[:] = expected * rng.uniform(0.95, 1.05, ROWS)
        loss.curvature[changed] = expected[changed]
        loss.update_hessian(True)
        assert_hessian_of(expected, loss, X)
    loss.renew_hessian_exactly()
    assert_hessian_of(loss.curvature, loss, X)


@pytest.mark.parametrize(("count", "factors"), [(ROWS // 5 + 1, [2]), (1, [1e-5]), (1, [0.02] * 3), (1, [1e6, 1e-6])])
def test_many_changes_or_a_large_fall_give_a_new_hessian(count, factors):
    loss, X = loss_with_hessian(0, True)
    for factor in factors:
        loss.curvature[:count] *= factor
        loss.curvature[count:] *= 1.01
        loss.update_hessian(True)
    assert_hessian_of(loss.curvature, loss, X)


def rare_levels(family, rows=8000, levels=400):
    """Two factors whose levels follow Zipf's law, and whose rare levels have large effects."""
    rng, shares = np.random.default_rng(0), 1 / np.arange(1, levels + 1) ** 1.3
    blocks = [np.eye(levels)[rng.choice(levels, rows, p=shares / shares.sum())] for _ in range(2)]
    X = np.hstack(blocks)
    X = X[:, X.any(axis=0)]
    eta = X @ (rng.normal(size=X.shape[1]) * 1.5 * (X.sum(axis=0) < 15))
    y = rng.poisson(np.exp(1 + eta / 2)) if family == "poisson" else eta + rng.logistic(size=rows) > 0
    return sparse.csc_array(X), y.astype(float)


@pytest.fixture
def count_revisers(monkeypatch):
    """A function that counts the fits whose last search for changed rows found some, and not too many."""
    made, original = [], HessianRevision.__init__
    monkeypatch.setattr(HessianRevision, "__init__", lambda *given: made.append(given[0]) or original(*given))
    return lambda: sum(0 < each.count < len(each._changed) for each in made)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_path_on_rare_levels_reaches_the_optimum(family, count_revisers):
    assert_default_is_near_the_optimum(family, *rare_levels(family), lambda_min_ratio=0.01, select="bic")
    assert count_revisers()


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_gamma_lasso_on_rare_levels_is_that_of_dense_columns(family, count_revisers):
    X, y = rare_levels(family)
    model = lasso_for(family, gamma=2, lambda_min_ratio=0.03, n_lambdas=30, tol=1e-14, select="bic")
    assert_allclose(model.fit(X, y).path_.deviance, model.fit(X.toarray(), y).path_.deviance, rtol=1e-6)
    assert count_revisers()


def test_the_df_of_groups_never_rest_on_a_revision():
    X, y = rare_levels("binomial")
    model = GroupLassoClassifier(
        feature_groups=np.arange(X.shape[1]) // 4, lambdas=np.geomspace(0.004, 0.003, 6), tol=1e-13, select="bic"
    )
    assert_allclose(model.fit(X, y).path_.df, model.fit(X.toarray(), y).path_.df, atol=1e-3)
    assert np.count_nonzero(model.path_.coef_at(0)) > 300
