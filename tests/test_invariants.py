"""Changes to the data that must not change the fit, on random designs, for every estimator of one model."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import PredefinedSplit

from tests.estimators import every, family_of, set_if_taken
from tests.support import design, quiet_edge, response

pytestmark = [quiet_edge, pytest.mark.filterwarnings("ignore::penalpath.SaturationWarning")]
few = settings(max_examples=6, suppress_health_check=[HealthCheck.function_scoped_fixture])
designs = given(seed=st.integers(0, 10**6), p=st.integers(2, 14), rho=st.sampled_from([0, 0.5, 0.95]))
FOLD = np.arange(80) % 3


def draw(model, seed, p, rho):
    set_if_taken(model, tol=1e-15, n_lambdas=12, cv=PredefinedSplit(FOLD))
    X = design(80, p, rho, seed)
    return X, response(X, family_of(model), seed), np.random.default_rng(seed)


def assert_same_choice(first, second, coef):
    assert_allclose(first.coef_, coef, atol=1e-5)
    assert_allclose(first.cv_.mean.min(), second.cv_.mean.min(), rtol=1e-5)


@every()
@few
@designs
def test_the_order_of_rows_and_columns(model, seed, p, rho):
    X, y, rng = draw(model, seed, p, rho)
    rows, columns = rng.permutation(80), rng.permutation(p)
    moved = clone(model).set_params(cv=PredefinedSplit(FOLD[rows])).fit(X[rows][:, columns], y[rows])
    assert_same_choice(moved, model.fit(X, y), model.coef_[columns])


@every()
@few
@designs
def test_the_shift_scale_and_sign_of_columns(model, seed, p, rho):
    X, y, rng = draw(set_if_taken(model, standardize_gamma=True), seed, p, rho)
    scale = rng.choice([-1, 1], p) * 10 ** rng.uniform(-6, 6, p)
    moved = clone(model).fit((X + rng.normal(0, 100, p)) * scale, y)
    assert_same_choice(model.fit(X, y), moved, moved.coef_ * scale)


@every(lambda model: family_of(model) == "gaussian" and getattr(model, "l1_ratio", 1) == 1)  # a ridge part has units
@few
@designs
def test_the_shift_and_scale_of_y(model, seed, p, rho):
    X, y, rng = draw(model, seed, p, rho)
    scale, shift = 10 ** rng.uniform(-6, 6), rng.normal(0, 100)
    moved = clone(model).fit(X, (y + shift) * scale)
    assert_allclose(moved.predict(X) / scale - shift, model.fit(X, y).predict(X), atol=1e-5)


@every()
@few
@designs
def test_weights_against_repeated_rows(model, seed, p, rho):
    X, y, rng = draw(model, seed, p, rho)
    count = rng.integers(0, 4, 80)
    rows = np.repeat(np.arange(80), count)
    repeated = clone(model).set_params(cv=PredefinedSplit(FOLD[rows])).fit(X[rows], y[rows])
    assert_same_choice(model.fit(X, y, count), repeated, repeated.coef_)


@every()
@few
@designs
def test_sparse_against_dense(model, seed, p, rho):
    X, y, rng = draw(model, seed, p, rho)
    X *= rng.random(X.shape) < rng.uniform(0.2, 1, p)
    stored = clone(model).fit(sparse.csr_array(X), y)
    assert_same_choice(model.fit(X, y), stored, stored.coef_)
