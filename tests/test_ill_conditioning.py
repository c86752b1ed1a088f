"""Unpenalized fits on singular or nearly singular columns: the right answer, or a warning."""

import warnings

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from penalpath import GammaLasso
from tests.support import design, quiet_edge, response

pytestmark = quiet_edge


@pytest.mark.parametrize("shape", [(40, 60), (200, 200), (300, 400)])
def test_an_interpolating_fit_stops_at_rounding(shape):
    for seed in range(15):
        X = design(*shape, seed=seed)
        model = GammaLasso(lambdas=[1, 0.01, 0], max_iter=1000).fit(X, y := response(X)).reselect(-1)
        assert np.linalg.norm(y - model.predict(X)) < 1e-5 * np.linalg.norm(y - y.mean())


def fit_and_hear(model, X, y):
    """The last step's predictions, and whether the fit warned that it did not converge."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        predicted = model.fit(X, y).reselect(-1).predict(X)
    return predicted, any(each.category is ConvergenceWarning for each in heard)


@pytest.mark.parametrize("degree", [5, 11, 12, 15, 20])
@pytest.mark.parametrize("lambdas", [[0], [1e-2, 1e-8, 0]])
def test_least_squares_on_a_polynomial_is_right_or_warns(degree, lambdas):
    for seed in [*range(8), 58, 89]:  # with the last two, rounding hides a gain at degree 12
        rng = np.random.default_rng(seed)
        x = rng.random(503)
        X, y = x[:, None] ** np.arange(1, degree + 1), np.sin(14 * x) + 0.35 * rng.standard_normal(503)
        predicted, has_warned = fit_and_hear(GammaLasso(lambdas=lambdas, max_iter=20_000), X, y)
        ours, best = (np.mean((y - fit) ** 2) for fit in (predicted, np.polynomial.Legendre.fit(x, y, degree)(x)))
        assert ours <= y.var() * (1 + 1e-12)
        assert has_warned or ours - best <= 1e-5 * y.var()
        assert degree > 5 or not has_warned


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("arguments", [{"lambdas": [0]}, {"lambdas": [0.1], "free": [0, 1]}])
@pytest.mark.parametrize("gap", [1e-4, 1e-6, 1e-7])
def test_signal_between_two_nearly_equal_columns_is_found_or_warned_of(family, arguments, gap):
    rng = np.random.default_rng(0)
    common, signal, noise = rng.standard_normal((3, 401))
    y, model = rng.poisson(np.exp(signal / 2)), GammaLasso(family=family, max_iter=5000, **arguments)
    expected = model.fit(X := np.c_[common, signal, noise], y).reselect(-1).predict(X)
    predicted, has_warned = fit_and_hear(model, np.c_[common, common + gap * signal, noise], y)
    assert has_warned or np.mean((predicted - expected) ** 2) <= 1e-5 * y.var()
    assert gap < 1e-4 or not has_warned
