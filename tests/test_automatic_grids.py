"""An automatic grid goes as far as the choice needs, and a criterion gives way where its df break down."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer

from benchmarks import real_data, real_problems
from penalpath import (
    BOSS,
    GammaLasso,
    GammaLassoClassifier,
    IntegrativeMCP,
    PathEdgeWarning,
    SaturationWarning,
    explore,
)
from penalpath.utils.warnings import collected_warnings
from tests.estimators import every, family_of, takes
from tests.support import design, public_data, quiet_edge, response


def dominant(n=300, p=10, strength=100):
    """One column is far stronger than two others, which are four times the noise."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    return X, strength * X[:, 0] + 0.8 * X[:, 1] - 0.8 * X[:, 2] + 0.2 * rng.standard_normal(n)


@pytest.mark.parametrize("strength", [100, 10_000])
@every(lambda model: takes("lambda_min_ratio")(model) and family_of(model) == "gaussian")
def test_weak_columns_are_found_beside_a_dominant_one(model, strength):
    X, y = dominant(strength=strength)
    assert np.std(y - model.fit(X, y).predict(X)) < 0.3 and len(model.path_) <= model.n_lambdas
    assert len(model.path_) == model.n_lambdas or takes("weights")(model)  # PACS stops at the unpenalized fit


def test_and_in_each_study():
    (X, y), study = dominant(strength=10_000), np.arange(300) % 2
    assert np.std(y - IntegrativeMCP(select="bic").fit(X, y, study=study).predict(X, study=study)) < 0.3


def test_and_by_the_lasso_that_gives_a_wide_boss_its_noise_level():
    assert BOSS().fit(*dominant(80, 120, 1000)).sigma_ < 0.3


def test_and_among_counts():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 10))
    y = rng.poisson(np.exp(9 + X[:, 0] + 0.004 * X[:, 1]))
    assert GammaLasso(family="poisson").fit(X, y).coef_[1] == pytest.approx(0.004, abs=1e-3)


@pytest.mark.parametrize("gamma", [0, 10])
def test_a_given_ratio_is_obeyed_with_one_warning(gamma):
    with pytest.warns(PathEdgeWarning, match="Lower lambda_min_ratio") as caught:
        grid = GammaLasso(gamma, lambda_min_ratio=0.01).fit(*dominant(strength=1000)).path_.grid
    assert len(caught) == 1 and grid[-1] / grid[0] == pytest.approx(0.01)


def test_a_choice_well_inside_keeps_the_usual_grid():
    X = design(100, 60)
    grid = GammaLasso().fit(X, response(X)).path_.grid
    assert grid[-1] / grid[0] == pytest.approx(0.01)


def test_folds_and_explorers_use_the_longer_grid():
    X, y = dominant()
    model = GammaLasso(cv=3).fit(X, y)
    assert (model.cv_.mean == clone(model).set_params(lambdas=model.path_.grid).fit(X, y).cv_.mean).all()
    explorer = explore.paths(X, y, gamma=[0, 10], cv=None)
    assert np.std(y - eval(explorer.code, globals(), explorer.data).predict(X)) < 0.3
    assert len({model.path_.grid[-1] for model in explorer._results.models}) == 1


@pytest.mark.parametrize("l1_ratio", [1, 0.5, 0])
def test_nearly_separable_classes_are_neither_overfitted_nor_cut_short(l1_ratio):
    problem = real_problems.Problem(*load_breast_cancer(return_X_y=True), "binomial")
    model = GammaLassoClassifier(l1_ratio=l1_ratio, n_lambdas=30)
    by_folds = real_data.held_out(problem, clone(model).set_params(select="cv", cv=5))
    assert real_data.held_out(problem, model).deviance < 1.1 * by_folds.deviance


@pytest.mark.parametrize("name", real_problems.SOURCES)
def test_real_problems_against_cv_glmnet(name):
    stated = pd.read_csv(public_data("../reference/real_data.csv"), index_col="problem").loc[name, "cv_glmnet"]
    problem = real_problems.load(real_problems.SOURCES[name])
    for select in "aicc", "loo":
        found = real_data.held_out(problem, real_problems.lasso(problem, select=select))
        assert found.deviance <= 1.05 * stated and not found.edge_warnings


def correlated():
    X = design(60, 600, rho=0.8)
    return X, response(X) / 20


@quiet_edge
def test_heuristic_df_that_break_down_give_way_to_cross_validation():
    model = GammaLasso(30, standardize_gamma=True).fit(*correlated())
    assert model.path_.df[0] > 30 and "criteria not used" in model._repr_html_()
    assert model.index_ == clone(model).set_params(select="cv").fit(*correlated()).index_ and model.coef_.any()


def test_a_criterion_that_was_asked_for_says_what_to_use():
    with pytest.warns(PathEdgeWarning, match="cannot be trusted.*select='cv'"):
        GammaLasso(30, standardize_gamma=True, select="bic").fit(*correlated())


def test_sound_heuristic_df_need_no_folds():
    X = design(200, 50)
    assert not hasattr(GammaLasso(2).fit(X, response(X)), "cv_")


def test_folds_that_were_not_asked_for_cannot_stop_a_fit():
    with pytest.warns((PathEdgeWarning, SaturationWarning)):
        model = GammaLasso(10, family="poisson").fit(design(30, 100, rho=0.9), 3 * (np.arange(30) == 0))
    assert model._unreliable_df and not hasattr(model, "cv_")


@every(takes("lambda_min_ratio"))
@pytest.mark.parametrize("seed", range(3))
def test_no_warning_advises_the_criterion_in_use(model, seed):
    X = design(14, 19, seed=seed)
    with collected_warnings() as heard:
        model.fit(X, response(design(14, 3, seed=seed + 50), family_of(model)))
    assert not [text for text in heard if f"Fit with select={model.select!r}" in text]
