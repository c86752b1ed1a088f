"""The criteria under weights that are not counts, overdispersion, and proportions."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.base import clone

from penalpath import (
    BOSS,
    DataWarning,
    GammaLasso,
    GammaLassoClassifier,
    IntegrativeBoosting,
    IntegrativeMCP,
    TunedRidge,
    compare,
    explore,
)
from tests.estimators import data, every, family_of, has_canonical_link, set_if_taken
from tests.support import assert_same_path, design, lasso_for, quiet_edge, response

TRUTH = np.r_[0.5, -0.4, np.zeros(58)]


def simulated(kind, seed):
    """X, y, the weights and the family, with two real effects among sixty."""
    rng = np.random.default_rng(seed)
    X, years, trials = rng.standard_normal((400, 60)), rng.uniform(0.02, 0.6, 400), rng.integers(10, 60, 400)
    eta, noise, uneven = X @ TRUTH, rng.standard_normal(400), rng.lognormal(size=400)
    rare = 1.0 * (rng.random(400) < expit(eta - 1.5))
    return X, *{
        "time decay": (eta + noise, 0.98 ** np.arange(400), "gaussian"),
        "survey": (eta + noise, 150 * uneven, "gaussian"),
        "inverse variance": (eta + noise / np.sqrt(uneven), uneven, "gaussian"),
        "class": (rare, np.where(rare, 0.5 / rare.mean(), 0.5 / (1 - rare.mean())), "binomial"),
        "exposure": (rng.poisson(years * np.exp(1 + eta)) / years, years, "poisson"),
        "negative binomial": (rng.poisson(np.exp(3 + eta) * rng.exponential(size=400)), None, "poisson"),
        "extra zeros": (rng.poisson(np.exp(1.5 + eta)) * (noise < 0.3), None, "poisson"),
        "varying chance": (rng.binomial(trials, expit(eta + 0.7 * noise)) / trials, trials, "proportions"),
    }[kind]


def lasso_of(family, **arguments):
    return GammaLasso(family="binomial", **arguments) if family == "proportions" else lasso_for(family, **arguments)


@pytest.mark.parametrize(
    ("kind", "weight_type"),
    [
        *[(kind, "sampling") for kind in ("time decay", "survey", "class")],
        *[(kind, "precision") for kind in ("inverse variance", "exposure", "varying chance")],
        *[(kind, "frequency") for kind in ("negative binomial", "extra zeros")],
    ],
)
def test_the_model_is_about_as_accurate_as_cross_validations(kind, weight_type):
    errors, types = {"cv": 0, "aicc": 0, "loo": 0}, []
    for seed in range(6):
        X, y, weight, family = simulated(kind, seed)
        for select in errors:
            model = lasso_of(family, select=select, n_lambdas=40).fit(X, y, weight)
            errors[select] += np.sum((model.coef_ - TRUTH) ** 2)
        types.append(model.weight_type_)
    assert max(errors["aicc"], errors["loo"]) < 1.5 * errors["cv"] and types.count(weight_type) >= 5


@quiet_edge
@every(lambda model: has_canonical_link(model) and not isinstance(model, TunedRidge))
def test_every_method_stays_sparse(model):
    kind = {"gaussian": "survey", "binomial": "class", "poisson": "negative binomial"}[family_of(model)]
    X, y, weight, _ = simulated(kind, 0)
    X, weight = X[:, :16], weight * 20 if kind == "class" else weight
    set_if_taken(model, select="bic", cv=None, weights="adaptive")
    earlier = set_if_taken(clone(model), weight_type="frequency", **{"dispersion": 1} if weight is None else {})
    assert np.count_nonzero(model.fit(X, y, weight).coef_) <= 5 < np.count_nonzero(earlier.fit(X, y, weight).coef_)


@pytest.mark.parametrize("model", [IntegrativeBoosting(), IntegrativeMCP(select="bic")], ids=repr)
def test_the_methods_for_several_studies_ignore_the_scale_of_weights(model):
    (X, y, weight, _), study = simulated("survey", 0), np.arange(400) % 2
    scaled = clone(model).fit(X, y, weight / 1e4, study=study)
    assert_allclose(model.fit(X, y, weight, study=study).coef_, scaled.coef_, atol=1e-6)
    assert np.count_nonzero(model.coef_) <= 10 and "sampling weights" in model._repr_html_()


@quiet_edge
@every(lambda model: family_of(model) != "poisson")
def test_the_scale_of_weights_that_are_not_counts_changes_nothing(model):
    (X, y), weight = data(model, 150), np.random.default_rng(0).uniform(0.2, 3, 150)
    small = clone(set_if_taken(model, tol=1e-14)).fit(X, y, weight / 1000)
    assert_allclose(model.fit(X, y, weight * 1000).coef_, small.coef_, atol=1e-5)


def test_decaying_weights_do_not_fill_a_subset():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((150, 60))
    model = BOSS().fit(X, X[:, 0] - X[:, 1] + 2 * rng.standard_normal(150), 0.95 ** np.arange(150)[::-1])
    assert np.count_nonzero(model.coef_) <= 10 and model.effective_n_ < 60


@pytest.mark.parametrize("select", ["aicc", "bic", "loo"])
@pytest.mark.parametrize("longest", [0.3, 30])
def test_rates_with_exposure_choose_the_model_of_counts_with_an_offset(select, longest):
    rng = np.random.default_rng(0)
    X, years = rng.standard_normal((3000, 60)), rng.uniform(0.1, 1, 3000) * longest
    claims, model = (
        rng.poisson(years * np.exp(X @ TRUTH)),
        GammaLasso(family="poisson", select=select, standardize=False),
    )
    by_weight, by_offset = clone(model).fit(X, claims / years, years), model.fit(X, claims, offset=np.log(years))
    assert_allclose(by_weight.coef_, by_offset.coef_, atol=2e-3)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_rounded_proportions_and_rates_keep_their_trials(family):
    rng = np.random.default_rng(0)
    X, trials = rng.standard_normal((400, 60)), rng.integers(5, 200, 400)
    y = (
        rng.binomial(trials, expit(X @ TRUTH)) if family == "binomial" else rng.poisson(trials * np.exp(X @ TRUTH))
    ) / trials
    exact, rounded = (GammaLasso(family=family).fit(X, values, trials) for values in (y, y.round(3)))
    assert_allclose(rounded.coef_, exact.coef_, atol=0.01)
    assert rounded.dispersion_ == pytest.approx(1, abs=0.25)


def test_overdispersion_is_found_with_more_columns_than_rows():
    rng = np.random.default_rng(0)
    X, trials = rng.standard_normal((60, 200)), rng.integers(5, 200, 60)
    y = rng.binomial(trials, expit(rng.normal(0, 0.7, 60))) / trials
    model = GammaLasso(family="binomial").fit(X, y, trials)
    assert model.dispersion_ > 3 and np.count_nonzero(model.coef_) <= 10


def test_compare_takes_proportions():
    X, y, trials, _ = simulated("varying chance", 0)
    folds = [(np.arange(200), np.arange(200, 400)), (np.arange(200, 400), np.arange(200))]
    result = compare(X[:, :8], y, family="binomial", sample_weight=trials, cv=folds, n_jobs=1, verbose=False)
    chance = GammaLasso(family="binomial").fit(X[:200, :8], y[:200], trials[:200]).predict(X[200:, :8])
    log_loss = -np.average(y[200:] * np.log(chance) + (1 - y[200:]) * np.log(1 - chance), weights=trials[200:])
    assert result.errors["lasso"].iloc[0] == pytest.approx(log_loss) and not result.failures
    with pytest.raises(ValueError, match=r"For proportions, use GammaLasso"):
        GammaLassoClassifier().fit(X, y, trials)


def test_equidispersed_counts_keep_a_dispersion_of_one():
    X = design(200, 30)
    assert {GammaLasso(family="poisson").fit(X, response(X, "poisson", k)).dispersion_ for k in range(20)} == {1}


def test_a_given_dispersion_divides_the_deviance():
    X, y, _, _ = simulated("negative binomial", 0)
    model = GammaLasso(family="poisson", dispersion=7).fit(X, y)
    assert_allclose(model.path_.criterion("aic"), model.path_.deviance / 7 + 2 * model.path_.df)
    assert "dispersion 7" in model._repr_html_()


def test_the_estimated_dispersion_is_that_of_the_counts():
    X = design(3000, 10)
    assert GammaLasso(family="poisson").fit(X, 6 * response(X, "poisson")).dispersion_ == pytest.approx(6, rel=0.1)


@pytest.mark.parametrize(("weight_type", "n"), [("frequency", 200), ("precision", 100), ("sampling", 80)])
def test_the_weight_type_sets_the_sample_size(weight_type, n):
    X, weight = design(100, 5), np.resize([1, 3], 100)
    model = GammaLasso(weight_type=weight_type).fit(X, response(X), weight)
    bic, path = model.path_.criterion("bic"), model.path_
    assert_allclose(bic, n * np.log(path.deviance / 200) + path.df * np.log(n))
    assert model.effective_n_ == pytest.approx(n) and f"{weight_type} weights" in model._repr_html_()


def test_whole_numbers_that_hardly_are_frequencies_draw_a_warning():
    X = design(100, 5)
    y, labels = response(X), response(X, "binomial")
    with pytest.warns(DataWarning, match="large whole numbers"):
        TunedRidge().fit(X, y, np.arange(1, 101) ** 2)
    with pytest.warns(DataWarning, match="one whole number for each class"):
        GammaLassoClassifier().fit(X, labels, 1 + 7 * labels)
    GammaLassoClassifier(weight_type="frequency").fit(X, labels, 1 + 7 * labels)


@pytest.mark.parametrize("kind", ["survey", "inverse variance", "class", "exposure", "varying chance"])
def test_blocks_assume_what_memory_does(kind):
    X, y, weight, family = simulated(kind, 0)
    model = lasso_of(family, n_lambdas=20, tol=1e-14)
    streamed = clone(model).fit(da.from_array(X[:, :12], 150), da.from_array(y, 150), weight)
    assert_same_path(streamed, model.fit(X[:, :12], y, weight), 1e-5)
    assert streamed._weighting_facts == model._weighting_facts


def test_compare_leaves_the_scale_of_exposures_alone():
    X, y, years, _ = simulated("exposure", 0)
    result = compare(X, y, "lasso", family="poisson", sample_weight=years, cv=2, n_jobs=1, verbose=False)
    assert_allclose(result.model.coef_, GammaLasso(family="poisson").fit(X, y, years).coef_)


def test_proportions_are_the_trials_one_by_one():
    rng, X = np.random.default_rng(0), design(80, 6)
    trials = rng.integers(1, 12, 80)
    successes = rng.binomial(trials, expit(0.5 * X[:, 0]))
    rows, labels = (
        np.repeat(np.arange(80), trials),
        np.concatenate([np.arange(m) < k for m, k in zip(trials, successes, strict=True)]),
    )
    grouped = GammaLasso(family="binomial", tol=1e-14).fit(X, successes / trials, trials)
    single = GammaLassoClassifier(tol=1e-14).fit(X[rows], labels)
    assert_allclose(grouped.path_.coef, single.path_.coef, atol=1e-6)
    assert_allclose(grouped.predict(X), single.predict_proba(X)[:, 1], atol=1e-6)
    assert explore.paths(X, successes / trials, family="binomial", gamma=0, sample_weight=trials).error is None


@pytest.mark.parametrize(
    ("arguments", "y", "message"),
    [
        ({"weight_type": "samplin"}, [0, 1, 2], "Did you mean 'sampling'"),
        ({"dispersion": 2}, [0, 1, 2], "for counts and proportions"),
        ({"family": "poisson", "dispersion": 0}, [0, 1, 2], r"dispersion must be a number in \(0"),
        ({"family": "binomial"}, [0, 1, 2], r"outside \[0, 1\] in 1 row"),
        ({"family": "binomial"}, [1, 1, 1], "Every proportion"),
        ({"family": "binomial"}, ["a", "b", "a"], "GammaLassoClassifier"),
    ],
)
def test_bad_input_is_named(arguments, y, message):
    with pytest.raises(ValueError, match=message):
        GammaLasso(**arguments).fit(design(3, 2), y)
