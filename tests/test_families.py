"""The gamma, Tweedie, negative binomial and Huber families, against their formulas and against other libraries."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, sparse, special, stats
from sklearn.base import clone
from sklearn.linear_model import GammaRegressor, TweedieRegressor
from sklearn.metrics import mean_tweedie_deviance
from sklearn.model_selection import KFold, LeaveOneOut

from penalpath import PACS, AdaptiveLasso, GammaLasso, cli, compare
from penalpath.data.sample import Sample
from penalpath.lasso.path import lasso_path
from penalpath.lasso.settings import LassoSettings
from penalpath.solver.families.huber import Huber
from penalpath.solver.families.negative_binomial import NegativeBinomial
from penalpath.solver.families.registry import FAMILIES
from penalpath.solver.families.tweedie import Tweedie
from tests.support import dense, design, drawn, quiet_edge, response

pytestmark = quiet_edge
NAMES = ["gamma", "tweedie", "negative_binomial", "huber"]
each_family = pytest.mark.parametrize("family", NAMES)


def linear_predictors(model, X):
    return dense(model.path_.coef) @ dense(X).T + model.path_.intercept[:, None]


def deviances(model, y, eta):
    """Each row's, from SciPy's densities and the textbook formulas."""
    if model.family == "huber":
        return 2 * special.huber((model.epsilon or 1.35) * model.scale_, y - eta)
    mean = np.exp(eta)
    if model.family == "negative_binomial":
        best, fitted = (stats.nbinom.logpmf(y, model.theta_, model.theta_ / (model.theta_ + at)) for at in (y, mean))
        return 2 * (best - fitted)
    if model.family == "gamma":
        return 2 * (stats.expon.logpdf(y, scale=y) - stats.expon.logpdf(y, scale=mean))
    p = model.power or 1.5
    return 2 * (y ** (2 - p) / ((1 - p) * (2 - p)) - y * mean ** (1 - p) / (1 - p) + mean ** (2 - p) / (2 - p))


def residuals(model, y, eta):
    """(y − μ) μ′ / V(μ), or Huber's ψ."""
    if model.family == "huber":
        limit = (model.epsilon or 1.35) * model.scale_
        return np.clip(y - eta, -limit, limit)
    mean = np.exp(eta)
    if model.family == "negative_binomial":
        return (y - mean) / (1 + mean / model.theta_)
    return (y - mean) * mean ** (1 - (2 if model.family == "gamma" else model.power or 1.5))


def assert_optimal(model, X, y, weight, offset=0.0):
    X, path = dense(X), model.path_
    coef, eta = dense(path.coef), linear_predictors(model, X) + offset
    residual, sd = (
        weight * residuals(model, y, eta),
        np.sqrt(np.cov(X.T, aweights=weight, ddof=0).reshape(len(X.T), -1).diagonal()),
    )
    strength = weight.sum() * path.grid[:, None] * sd * (1 if model.penalty_weights is None else model.penalty_weights)
    l1 = strength * model.l1_ratio / (1 + model.gamma_ * np.abs(np.vstack([0 * sd, coef[:-1]])))
    pull = residual @ X - strength * (1 - model.l1_ratio) * sd * coef
    violation = np.where(coef == 0, np.abs(pull) - l1, np.abs(pull - l1 * np.sign(coef)))
    size = np.linalg.norm(residual[0] / np.sqrt(weight))
    assert (violation <= 1e-6 * size * np.sqrt(weight @ X**2)).all()
    assert not model.fit_intercept or np.abs(residual.sum(axis=1)).max() <= 1e-6 * size * np.sqrt(weight.sum())
    assert_allclose(path.deviance, deviances(model, y, eta) @ weight, rtol=1e-6)


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(25, 120),
    p=st.sampled_from([1, 2, 7, 40, 130]),
    rho=st.sampled_from([0, 0.6, 0.99]),
    family=st.sampled_from(NAMES),
    gamma=st.sampled_from([0, 0.5, 10]),
    l1_ratio=st.sampled_from([1, 1, 0.5]),
    flags=st.tuples(*[st.booleans()] * 5),
)
@pytest.mark.filterwarnings("ignore::penalpath.SaturationWarning")
def test_every_step_is_optimal(seed, n, p, rho, family, gamma, l1_ratio, flags):
    is_sparse, weighted, shifted, intercept, some_free = flags
    rng, X = np.random.default_rng(seed), design(n, p, rho, seed)
    X = sparse.csr_array(X * (rng.random(X.shape) < 0.6)) if is_sparse else X
    y, weight, offset = response(X, family, seed), rng.uniform(1, 1 + 2 * weighted, n), rng.normal(0, 0.3, n) * shifted
    penalties = rng.uniform(0.5, 2, p)
    penalties[-1] *= not some_free
    model = GammaLasso(gamma, family=family, l1_ratio=l1_ratio, penalty_weights=penalties, fit_intercept=intercept)
    model.set_params(n_lambdas=20, lambda_min_ratio=0.02, select="bic", tol=1e-15).fit(X, y, weight, offset=offset)
    assert_optimal(model, X, y, weight, offset)


@each_family
def test_a_path_is_optimal_when_threads_share_the_rows(family):
    X, rng = design(16_003, 6), np.random.default_rng(0)
    y, weight, offset = response(X, family), rng.uniform(1, 3, len(X)), rng.normal(0, 0.3, len(X))
    model = GammaLasso(family=family, n_lambdas=8, select="bic", tol=1e-15).fit(X, y, weight, offset=offset)
    assert_optimal(model, X, y, weight, offset)


@each_family
@pytest.mark.parametrize("shape", [(3000, 120), (90, 3000), (700, 600)])
def test_the_default_tolerance_is_near_the_optimum(family, shape):
    X = design(*shape)
    y = response(X, family)
    quick = GammaLasso(family=family, n_lambdas=30, lambda_min_ratio=0.02).fit(X, y)
    sd, grid = X.std(axis=0), quick.path_.grid
    exact, _ = lasso_path(Sample.of(X, y), LassoSettings(family=family_of(quick), lambdas=grid, tol=1e-15))
    found, best = (path.deviance / 2 + len(y) * grid * (np.abs(dense(path.coef)) @ sd) for path in (quick.path_, exact))
    assert (found - best).max() <= 1e-5 * best[0]


def family_of(model):
    if model.family == "huber":
        return Huber(scale=model.scale_)
    return NegativeBinomial(model.theta_) if model.family == "negative_binomial" else FAMILIES[model.family]


@pytest.mark.parametrize("power", [1.1, 1.5, 1.99, 2])
def test_ridge_is_scikit_learns(power):
    X, weight = design(200, 6), np.random.default_rng(0).uniform(1, 3, 200)
    y = response(X, "gamma" if power == 2 else "tweedie")
    arguments = {"family": "gamma"} if power == 2 else {"family": "tweedie", "power": power}
    ours = GammaLasso(**arguments, l1_ratio=0, lambdas=0.1, standardize=False, tol=1e-14).fit(X, y, weight)
    options = {"alpha": 0.1, "solver": "newton-cholesky", "tol": 1e-12}
    theirs = (GammaRegressor(**options) if power == 2 else TweedieRegressor(power=power, **options)).fit(X, y, weight)
    assert_allclose(ours.predict(X), theirs.predict(X), rtol=1e-6)
    expected = mean_tweedie_deviance(y, theirs.predict(X), sample_weight=weight, power=power)
    assert_allclose(ours.path_.deviance / weight.sum(), expected, rtol=1e-6)


@pytest.mark.parametrize("theta", [0.3, 2, 20])
def test_theta_is_near_its_maximum_likelihood_estimate(theta):
    X, rng = design(4000, 5), np.random.default_rng(0)
    y = rng.negative_binomial(theta, theta / (theta + np.exp(2 + 0.4 * X[:, 0])))

    def loss(point):
        size = np.exp(point[0])
        return -stats.nbinom.logpmf(y, size, size / (size + np.exp(point[1] + X @ point[2:]))).mean()

    expected = np.exp(optimize.minimize(loss, np.zeros(7)).x[0])
    assert_allclose(GammaLasso(family="negative_binomial").fit(X, y).theta_, expected, rtol=0.02)


def test_counts_with_less_than_poissons_variance_give_the_poisson_fit():
    X = design(300, 5)
    y = np.random.default_rng(0).binomial(8, special.expit(X[:, 0] / 2))
    model, poisson = (GammaLasso(family=family, tol=1e-12).fit(X, y) for family in ("negative_binomial", "poisson"))
    assert model.theta_ == 1e6
    assert_allclose(model.predict(X), poisson.predict(X), rtol=1e-4)


@pytest.mark.parametrize("outlier", [1e2, 1e9])
def test_huber_is_unmoved_by_the_size_of_the_outliers(outlier):
    X, noise = design(600, 10), np.random.default_rng(5).standard_normal(600)
    y = 2 * X[:, 0] - X[:, 1] + 0.5 * noise
    y[:12] += outlier
    model = GammaLasso(family="huber").fit(X, y)
    assert_allclose(model.coef_[:2], [2, -1], atol=0.1)
    assert 0.45 < model.scale_ < 0.58


@pytest.mark.parametrize("outlier", [1e3, 1e9])
def test_gross_outliers_do_not_loosen_a_large_huber_fit(outlier):
    X = design(1500, 400, rho=0.7)
    y, is_outlier = X @ np.resize([1.0, -1, 0], 400) + response(X), np.arange(1500) < 30
    near, far = (GammaLasso(family="huber").fit(X, y + size * is_outlier) for size in (300, outlier))
    assert_allclose(far.coef_, near.coef_, atol=0.02)


@pytest.mark.parametrize("spoilt", [0, 20])
def test_huber_finds_an_exact_fit_of_most_rows(spoilt):
    X = design(300, 10)
    y = 2 * X[:, 0] + 5 * (np.arange(300) < spoilt)
    assert_allclose(GammaLasso(family="huber").fit(X, y).coef_, 2 * np.eye(10)[0], atol=1e-3)


@each_family
def test_a_lambda_of_zero_is_the_unpenalized_fit(family):
    X = design(200, 4)
    model = GammaLasso(family=family, lambdas=0).fit(X, y := response(X, family))
    assert_optimal(model, X, y, np.ones(200))


@each_family
def test_pure_noise_mostly_gives_the_empty_model(family):
    fits = (
        GammaLasso(family=family, select="bic").fit(
            design(200, 20, seed=k), response(design(200, 3, seed=99), family, k)
        )
        for k in range(10)
    )
    assert sum(not model.coef_.any() for model in fits) >= 7


@each_family
def test_survey_weights_keep_the_model_sparse(family):
    X, weight = design(400, 30), 50 * np.random.default_rng(3).lognormal(size=400)
    y, model = response(X, family), GammaLasso(family=family, select="bic")
    as_frequencies = clone(model).set_params(weight_type="frequency").fit(X, y, weight)
    assert np.count_nonzero(model.fit(X, y, weight).coef_) <= 8 < np.count_nonzero(as_frequencies.coef_)


def test_huber_with_a_large_epsilon_is_least_squares():
    X = design(200, 8)
    y = response(X)
    huber = GammaLasso(family="huber", epsilon=100, tol=1e-14, lambda_min_ratio=0.01).fit(X, y)
    assert_allclose(huber.path_.coef, GammaLasso(lambda_min_ratio=0.01).fit(X, y).path_.coef, atol=1e-6)


@pytest.mark.parametrize("shape", [1, 4, 400])
def test_the_gamma_dispersion_is_the_reciprocal_of_the_shape(shape):
    X = design(4000, 10)
    y = np.random.default_rng(0).gamma(shape, np.exp(X[:, 0] / 2) / shape)
    assert_allclose(GammaLasso(family="gamma").fit(X, y).dispersion_, 1 / shape, rtol=0.1)


@pytest.mark.parametrize("family", ["gamma", "tweedie", "huber"])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_units_of_y_do_not_matter(family, unit):
    X = design(150, 12)
    y = response(X, family)
    model = GammaLasso(1, family=family, standardize_gamma=True, tol=1e-12)
    assert_allclose(clone(model).fit(X, unit * y).predict(X) / unit, model.fit(X, y).predict(X), rtol=2e-4, atol=2e-4)


@each_family
def test_data_in_blocks_give_the_same_model(family):
    da = pytest.importorskip("dask.array")
    X, offset = design(1200, 8), np.random.default_rng(0).normal(0, 0.2, 1200)
    y, model = response(X, family), GammaLasso(family=family, n_lambdas=20)
    streamed = clone(model).fit(da.from_array(X, (600, -1)), y, offset=offset)
    assert_allclose(streamed.coef_, model.fit(X, y, offset=offset).coef_, atol=3e-3)
    assert_allclose(streamed.dispersion_, model.dispersion_, rtol=0.02)


@each_family
def test_cross_validation_is_the_held_out_deviance_of_refits(family):
    X, folds = design(90, 6), KFold(3)
    y = response(X, family)
    model, scores = GammaLasso(family=family, cv=folds, n_lambdas=10, tol=1e-13).fit(X, y), []
    settings = LassoSettings(family=family_of(model), lambdas=model.path_.grid, tol=1e-13)
    for train, test in folds.split(X):
        path, _ = lasso_path(Sample.of(X[train], y[train]), settings)
        scores.append(deviances(model, y[test], path.coef @ X[test].T + path.intercept[:, None]).mean(axis=1))
    assert_allclose(model.cv_.mean, np.mean(scores, axis=0), rtol=1e-5)


@each_family
def test_leave_one_out_is_near_real_refits(family):
    X = design(150, 15)
    model = GammaLasso(family=family, select="loo", cv=LeaveOneOut(), n_lambdas=20).fit(X, response(X, family))
    assert_allclose(model.loo_.mean, model.cv_.mean, rtol=0.04)


@each_family
def test_a_frame_goes_through_the_views_and_a_pickle(family):
    X = pd.DataFrame(design(120, 3), columns=["age", "dose", "noise"]).assign(town=np.resize(["Ely", "York"], 120))
    y = response(X.iloc[:, :3].to_numpy(), family)
    model = GammaLasso(family=family).fit(X, y)
    assert "age" in model.summary().index and "age" in drawn(model.plot())[0]
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))
    explorer = pytest.importorskip("penalpath.explore", exc_type=ImportError).paths(
        X, y, family=family, gamma=[0, 1], cv=3
    )
    assert explorer.error is None and explorer.model.family == family


@each_family
def test_compare_and_the_command_beat_the_baseline(family, tmp_path, capsys):
    X = design(200, 4)
    y = response(X, family)
    result = compare(X, y, family=family, cv=3, n_jobs=1, verbose=False)
    assert not result.failures and result.summary().index[-1] == "baseline" and result.model.family == family
    pd.DataFrame(X).add_prefix("x").assign(y=y).to_csv(file := tmp_path / "data.csv", index=False)
    assert cli.main([str(file), "--target", "y", "--family", family, "--method", "lasso", "--folds", "3"]) == 0
    assert "x0" in capsys.readouterr().out


def test_a_pickled_family_keeps_its_parameters():
    tweedie, huber, open_theta = pickle.loads(pickle.dumps((Tweedie(1.2), Huber(2, 5), NegativeBinomial())))
    assert (tweedie.power, huber.epsilon, huber.scale, huber.needs_estimate) == (1.2, 2, 5, False)
    assert open_theta.needs_estimate


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (GammaLasso(family="gamma"), [0, 1, 2, 0], "zero or negative in 2 rows.*tweedie"),
        (GammaLasso(family="tweedie"), [0, 1, -2, 0], "negative in 1 row"),
        (GammaLasso(family="tweedie"), [0, 0, 0, 0], "Every value in y"),
        (GammaLasso(family="negative_binomial"), [0, 0, 0, 0], "Every count in y"),
        (GammaLasso(family="tweedie", power=2), [0, 1, 2, 0], "power"),
        (GammaLasso(family="negative_binomial", theta=0), [0, 1, 2, 0], "theta"),
        (GammaLasso(family="huber", epsilon=-1), [0, 1, 2, 0], "epsilon"),
        (GammaLasso(family="poisson", theta=2), [0, 1, 2, 0], "theta is for family='negative_binomial'"),
        (AdaptiveLasso(family="huber"), [0, 1, 2, 0], "does not take family='huber'. GammaLasso does"),
        (PACS(family="tweedie"), [0, 1, 2, 0], "does not take family='tweedie'"),
    ],
)
def test_bad_input_is_named(model, y, message):
    with pytest.raises(ValueError, match=message):
        model.fit(design(4, 2), y)


@pytest.mark.parametrize("estimator", [AdaptiveLasso, PACS])
def test_the_methods_with_an_initial_estimate_take_the_gamma_family(estimator):
    X = design(600, 8)
    y = np.random.default_rng(0).gamma(4, np.exp(X[:, 0] / 2 - X[:, 1] / 4) / 4)
    model = estimator(family="gamma", select="bic").fit(X, y)
    assert_allclose(model.coef_, [0.5, -0.25, 0, 0, 0, 0, 0, 0], atol=0.05)
    assert_allclose(model.dispersion_, 0.25, rtol=0.15)
