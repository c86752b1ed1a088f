"""Random options at the default tolerance, on shapes from both sides of each size at which a method changes strategy.

PENALPATH_DRAWS sets the number of draws for each shape, for a longer search.
"""

import os
import zlib
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import kl_div
from sklearn.base import clone

from penalpath import (
    BOSS,
    MCP,
    PACS,
    AdaptiveLasso,
    AdaptiveLassoClassifier,
    BestSubset,
    ForwardStepwise,
    IntegrativeBoosting,
    IntegrativeMCP,
    PACSClassifier,
    RelaxedLasso,
    TunedRidge,
)
from tests.support import FAMILIES, MEAN, dense, design, lasso_for, quiet_edge, response

pytestmark = [quiet_edge, pytest.mark.filterwarnings("ignore::penalpath.SaturationWarning")]
DRAWS = int(os.environ.get("PENALPATH_DRAWS", 1))
ACCURACY = 1e-5  # of the null objective, as the docs state it

# Each pair lies on the two sides of one threshold.
LASSO_SHAPES = [
    *[(60, 100), (60, 101)],  # least squares by moments; columns that join the working set at once
    *[(500, 100), (500, 101)],
    *[(150, 150), (149, 150)],  # no more columns than rows
    *[(120, 300), (120, 301)],  # the heuristic df in bins; moments from a copy
    *[(700, 350), (700, 450), (700, 600)],  # the screen; the working set's first capacity
    *[(50, 1200), (50, 1201)],  # the screen
    *[(100, 10_000), (100, 10_001)],  # a whole copy behind the screen
    *[(2500, 100), (2501, 100)],  # moments from a copy
    *[(40, 1000), (40, 1100)],  # a Hessian of the working set
    *[(2000, 100), (2001, 100)],  # products that threads share
    *[(5000, 100), (10_100, 100)],  # narrow cross-products; stored held-out predictions
    *[(4008, 500), (4000, 500), (4016, 501)],  # narrow cross-products, by the rows and by the columns
    *[(1100, 880), (1300, 1050)],  # a stored Hessian, and its copy in single precision
    *[(16_000, 12), (16_001, 12)],  # rows of the family that threads share
]
SHAPES = {
    TunedRidge: [(60, 58), (60, 59), (399, 420), (400, 420), (4900, 100), (5100, 101), (900, 301), (40, 7000)],
    BOSS: [(60, 57), (60, 58), (60, 101), (520, 400), (520, 402), (5100, 101), (40, 5000), (40, 5001)],
    ForwardStepwise: [(60, 58), (60, 59), (520, 400), (520, 402), (5100, 101), (40, 5000), (40, 5001)],
    BestSubset: [(40, 6), (40, 8), (18, 16), (18, 17), (5100, 20)],
    RelaxedLasso: [(60, 100), (60, 101), (600, 450), (5100, 101), (50, 10_100)],
    MCP: [(60, 100), (60, 101), (150, 150), (700, 450), (5100, 101), (50, 10_100)],
    AdaptiveLasso: [(100, 79), (100, 80), (60, 100), (60, 101), (300, 101), (5100, 101), (30, 2000), (30, 2001)],
    PACS: [(50, 39), (50, 40), (30, 60), (300, 100), (300, 101), (30, 2000), (30, 2001)],
    IntegrativeBoosting: [(90, 60), (90, 300), (120, 8000), (120, 8400), (3000, 20)],
    IntegrativeMCP: [(90, 100), (90, 101), (300, 101), (60, 2100)],
}


def on_shapes(shapes):
    cases = [pytest.param(*shape, k, id=f"{shape[0]}x{shape[1]}-{k}") for shape in shapes for k in range(DRAWS)]
    return pytest.mark.parametrize(("n", "p", "draw"), cases)


class Draw:
    """A problem, and a source of options. The seed is the test's own name."""

    def __init__(self, request, n, p, family="gaussian"):
        seed = zlib.crc32(request.node.name.encode())
        self.rng, self.family = np.random.default_rng(seed), family
        self.X = design(n, p, self.one_of(0, 0.3, 0.9), seed)
        forms = [np.ascontiguousarray, np.asfortranarray, sparse.csr_array, sparse.csc_array]
        self.form, self.other_form = self.one_of(forms[::2], forms[1::2], forms[2::-2], forms[:0:-2])
        if self.form in forms[2:] or self.one_of(True, False):
            # The last column may go unpenalized, and with few entries it would separate the classes.
            self.X[:, :-1] *= self.rng.random((n, p - 1)) < (
                self.one_of(0.3, 0.8) if n * p < 100_000 else max(0.05, 20 / n)
            )
        self.y = response(self.X, family, seed)
        self.weight = self.one_of(np.ones(n), self.rng.integers(1, 4, n) * 1.0, self.rng.uniform(1, 3, n))

    def one_of(self, *options):
        return options[self.rng.integers(len(options))]

    def fit(self, model, **arguments):
        return model.fit(self.form(self.X), self.y, self.weight, **arguments)

    @property
    def centred(self):
        return self.X - np.average(self.X, 0, self.weight)

    @property
    def sd(self):
        return np.sqrt(np.average(self.centred**2, 0, self.weight))

    def residuals(self, model, offset=0.0):
        """Steps × rows, after checking that the path's deviance is that of its coefficients."""
        path, y = model.path_, self.y
        mean = MEAN[self.family](dense(path.coef) @ self.X.T + path.intercept[:, None] + offset)
        deviance = (y - mean) ** 2 if self.family == "gaussian" else 2 * kl_div(y, mean)
        deviance += 2 * kl_div(1 - y, 1 - mean) if self.family == "binomial" else 0
        assert_allclose(deviance @ self.weight, path.deviance, atol=ACCURACY * path.deviance.max())
        assert np.isfinite(path.df).all() and np.isfinite(model.coef_).all()
        return y - mean

    def assert_no_term_can_gain(self, model, l1, l2, offset=0.0, intercept=True):
        """No move of one coefficient lowers the objective by more than the stated accuracy."""
        residual, coef = self.residuals(model, offset), dense(model.path_.coef)
        mean, X = self.y - residual, self.centred if intercept else self.X
        variance = {"gaussian": np.ones(mean.shape), "binomial": mean * (1 - mean), "poisson": mean}[self.family]
        pull, curvature = (residual * self.weight) @ X - l2 * coef, (variance * self.weight) @ X**2 + l2 + 1e-300
        target = curvature * coef + pull
        move = np.sign(target) * np.maximum(np.abs(target) - l1, 0) / curvature - coef
        gain = pull * move - curvature * move**2 / 2 - l1 * (np.abs(coef + move) - np.abs(coef))
        assert gain.max() <= ACCURACY * model.path_.deviance[0] / 2

    def assert_same_in_another_form(self, model, tolerance=1e-4, **arguments):
        other = clone(model).fit(self.other_form(self.X), self.y, self.weight, **arguments)
        assert_allclose(other.coef_, model.coef_, atol=tolerance * max(np.abs(model.coef_).max(), 0.1))


def is_large(n, p):
    return min(n, p) > 200 or n * p > 400_000


def lasso_cases():
    """A large shape meets each family and each penalty once, by a Latin square. With more draws it meets every pair."""
    for (k, (n, p)), (i, family), (j, l1_ratio), draw in product(
        enumerate(LASSO_SHAPES), enumerate(FAMILIES), enumerate([1, 0.3, 0]), range(DRAWS)
    ):
        if DRAWS > 1 or not is_large(n, p) or (i + j + k) % 3 == 0:
            yield pytest.param(family, l1_ratio, n, p, id=f"{n}x{p}-{draw}-{l1_ratio}-{family}")


@pytest.mark.parametrize(("family", "l1_ratio", "n", "p"), list(lasso_cases()))
def test_the_gamma_lasso(request, family, l1_ratio, n, p):
    d = Draw(request, n, p, family)
    gamma, standardize, intercept = d.one_of(0, 0, 2), d.one_of(True, True, False), d.one_of(True, True, False)
    given, offset = d.rng.uniform(0.5, 2, p), d.rng.normal(0, 0.3, n) * d.one_of(0, 1)
    given[-1] *= d.one_of(0, 1)
    options = {"standardize": standardize, "fit_intercept": intercept, "penalty_weights": given, "l1_ratio": l1_ratio}
    options["select"] = d.one_of("aicc", "bic", "cv", "aicc" if gamma else "loo")
    options["n_lambdas"] = 6 if is_large(n, p) else 20
    options["cv"] = 2 if gamma or options["select"] == "cv" else None
    model = d.fit(lasso_for(family, gamma=gamma, **options), offset=offset)
    scale, coef = d.sd if standardize else 1.0, dense(model.path_.coef)
    level = d.weight.sum() * model.path_.grid[:, None] * given * scale
    concavity = 1 + gamma * np.abs(np.vstack([np.zeros(p), coef[:-1]]))
    d.assert_no_term_can_gain(model, level * l1_ratio / concavity, level * (1 - l1_ratio) * scale, offset, intercept)
    if model.select == "loo":
        assert np.isfinite(model.loo_.predictions).all()
        assert model.loo_.mean[model.index_] >= model.path_.deviance[model.index_] / d.weight.sum() * (1 - 1e-9)


@pytest.mark.parametrize("family", FAMILIES)
@on_shapes(SHAPES[AdaptiveLasso])
def test_the_adaptive_lasso(request, family, n, p, draw):
    d, kind = Draw(request, n, p, family), AdaptiveLassoClassifier if family == "binomial" else AdaptiveLasso
    options = {"exponent": d.one_of(0.5, 1, 2), "select": d.one_of("aicc", "cv"), "cv": 2, "n_lambdas": 12}
    model = d.fit(kind(d.one_of("ridge", "ridge", "marginal"), family=family, **options))
    weights = np.minimum(model.penalty_weights_, 1e100)
    d.assert_no_term_can_gain(model, d.weight.sum() * model.path_.grid[:, None] * weights * d.sd, 0.0)


@on_shapes(SHAPES[TunedRidge])
def test_ridge(request, n, p, draw):
    d = Draw(request, n, p)
    model = d.fit(TunedRidge(select=d.one_of("gcvc", "loo", "hyper", "gmpml", "cv")))
    variances = d.sd**2 * d.weight.sum() / (d.weight.sum() - 1)
    d.assert_no_term_can_gain(model, 0.0, model.path_.grid[:, None] * variances)


@pytest.mark.parametrize(
    ("kind", "n", "p"),
    [(kind, *shape) for kind in (BOSS, ForwardStepwise, BestSubset, RelaxedLasso) for shape in SHAPES[kind]],
)
@pytest.mark.parametrize("draw", range(DRAWS))
def test_the_methods_that_refit_by_least_squares(request, kind, n, p, draw):
    d = Draw(request, n, p)
    options = {"relax": 1, "n_lambdas": 10} if kind is RelaxedLasso else {}
    model = d.fit(kind(select=d.one_of("aicc", "bic", "cv"), cv=2, **options))
    pull, coef = (d.residuals(model) * d.weight) @ d.centred, dense(model.path_.coef)
    size = np.sqrt(model.path_.deviance[0] * d.weight.sum())
    assert np.abs((pull * coef).sum(axis=1)).max() <= 1e-6 * model.path_.deviance[0]  # each fit is a projection
    if kind is not BOSS:
        assert (np.abs(pull) * (coef != 0) <= 1e-6 * size * d.sd).all()
    if kind is not RelaxedLasso:
        d.assert_same_in_another_form(model)


@on_shapes(SHAPES[MCP])
def test_mcp(request, n, p, draw):
    d = Draw(request, n, p)
    model = d.fit(MCP(d.one_of(0, 0.3, 0.8), select=d.one_of("bic", "cv"), cv=2, n_lambdas=12))
    slope = np.maximum(model.path_.grid[:, None] - model.concavity_ * np.abs(dense(model.path_.coef)) * d.sd, 0)
    d.assert_no_term_can_gain(model, d.weight.sum() * slope * d.sd, 0.0)


@pytest.mark.parametrize("family", FAMILIES)
@on_shapes(SHAPES[PACS])
def test_pacs(request, family, n, p, draw):
    d, kind = Draw(request, n, p, family), PACSClassifier if family == "binomial" else PACS
    scheme = "oscar" if p > 200 else d.one_of("adcorr", "adaptive", "scaled", "correlation", "oscar")
    model = d.fit(kind(scheme, family=family, select=d.one_of("bic", "aicc"), n_lambdas=5))
    d.residuals(model)
    d.assert_same_in_another_form(model, 1e-3)


@pytest.mark.parametrize(
    ("kind", "n", "p"), [(kind, *shape) for kind in (IntegrativeBoosting, IntegrativeMCP) for shape in SHAPES[kind]]
)
@pytest.mark.parametrize("draw", range(DRAWS))
def test_the_methods_for_several_studies(request, kind, n, p, draw):
    d, study = Draw(request, n, p), np.arange(n) * 2 // n
    if kind is IntegrativeBoosting:
        model = kind(d.one_of("squared", "aft", "cox", "logistic"), similarity=d.one_of(0, 0.5), n_steps=15)
    else:
        penalty = d.one_of("sparse_group", "group", "individual", "pooled")
        model = kind(penalty, loss=d.one_of("squared", "aft"), select="bic", n_lambdas=8)
    survival = np.rec.fromarrays([np.arange(n) % 5 > 0, np.exp(d.y)], names="event,time")
    d.y = {"squared": d.y, "logistic": d.y > np.median(d.y)}.get(model.loss, survival)
    assert np.isfinite(d.fit(model, study=study).decision_function(d.form(d.X), study=study)).all()
    d.assert_same_in_another_form(model, study=study)
