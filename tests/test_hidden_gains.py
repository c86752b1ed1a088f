"""Paths on which a step seems done while much is left to gain, at the default tolerance."""

import numpy as np
import pytest

from penalpath import GammaLasso, GammaLassoClassifier
from penalpath.data.sample import Sample
from penalpath.solver.families.registry import FAMILIES
from penalpath.solver.penalties.elastic_net import ElasticNet
from penalpath.solver.state import Iterate
from penalpath.solver.step import StepSolver
from penalpath.solver.strategy import make_loss
from tests.support import MEAN, quiet_edge

pytestmark = [quiet_edge, pytest.mark.filterwarnings("ignore::penalpath.SaturationWarning")]


def skewed_products(rng):
    """Amounts and their pairwise products: one row can supply nearly all of a column's curvature."""
    n = rng.choice([500, 2000])
    amounts = rng.lognormal(0, 1.5, (n, 10)) * (rng.random((n, 10)) < rng.uniform(0.2, 1, 10))
    first, second = np.triu_indices(10)
    X = np.c_[amounts, amounts[:, first] * amounts[:, second]]
    return X, np.log1p(amounts) @ rng.normal(0, 0.5, (10, 3)) - [2.5, 0, 1]


def one_strong_factor(rng):
    """An error along the factor moves every gradient alike, and hides the columns that should enter."""
    n, p = 300, rng.choice([100, 250])
    X = rng.normal(size=(n, 1)) + rng.choice([0.03, 0.07, 0.14]) * rng.normal(size=(n, p))
    eta = X @ rng.normal(size=(p, 3))
    return X, 1.5 * eta / eta.std(axis=0)


def objectives(path, X):
    sizes = np.array([(np.abs(path.coef_at(step)) @ X.std(axis=0)).sum() for step in range(len(path))])
    return path.deviance / 2 + len(X) * path.grid * sizes


@pytest.mark.parametrize("family", ["binomial", "poisson", "multinomial"])
@pytest.mark.parametrize("design", [skewed_products, one_strong_factor])
def test_every_step_has_the_stated_accuracy(design, family):
    for seed in range(15):
        X, eta = design(rng := np.random.default_rng(seed))
        if family == "poisson":
            y, model = rng.poisson(np.exp(np.minimum(0.7 * eta[:, 0], 4))), GammaLasso(family=family)
        else:
            utility = eta + rng.gumbel(size=eta.shape)
            y, model = utility[:, : 2 if family == "binomial" else 3].argmax(axis=1), GammaLassoClassifier()
        quick = model.set_params(select="bic", n_lambdas=50, lambda_min_ratio=1e-4).fit(X, y).path_
        exact = model.set_params(lambdas=quick.grid, tol=1e-11).fit(X, y).path_
        found, best = objectives(quick, X), objectives(exact, X)
        assert (found[: len(best)] - best).max() <= 1e-5 * best[0], seed


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_what_a_new_hessian_would_gain_is_never_ruled_out(family):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 3))
    X[0, 0], y = 60, rng.poisson(2, 200).astype(float)
    y[0], Z = 0, np.c_[np.ones(200), X - X.mean(axis=0)]
    loss, point = make_loss(Sample.of(X, y), FAMILIES[family], True), Iterate(3)
    penalty = ElasticNet(loss.working, np.zeros(3), np.zeros(3), np.zeros(3))
    solver = StepSolver(loss, penalty, 100)
    penalty.violators[:3] = range(3)
    solver.add_columns(3)
    old, new = np.array([0.7, 0, 0, 0]), np.array([0.7, -0.1, 0, 0])
    for coef in old, new:
        point.intercept, point.beta = coef[0], coef[1:].copy()
        loss.evaluate(point, penalty)
        loss.update_hessian(coef is old)
    curvature = np.exp if family == "poisson" else np.ones_like
    gradient = (y - MEAN[family](Z @ new)) @ Z
    stale, fresh = (np.linalg.solve(Z.T * curvature(Z @ coef) @ Z, gradient) for coef in (old, new))
    most = max(0.99 * gradient @ fresh, 1.01 * gradient @ stale) / 2
    assert loss.may_gain_more(stale[1:].copy(), stale[0], gradient @ stale / 2, most) == (family == "poisson")
    assert (gradient @ fresh / 2 > most) == (family == "poisson")
    assert not loss.may_gain_more(stale[1:].copy(), stale[0], gradient @ stale / 2, 1e6 * most)
