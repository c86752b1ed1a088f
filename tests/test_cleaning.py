"""`missing="impute"`, `unknown="ignore"` and `min_frequency`, against the same steps by scikit-learn and pandas."""

import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline

from penalpath import (
    CoxLasso,
    DataWarning,
    GammaLasso,
    GroupLasso,
    IntegrativeBoosting,
    IntegrativeMCP,
    SelectNonzero,
    TunedRidge,
    logrank_splits,
)
from penalpath.base.training_data import data_in_memory
from tests import cox_reference
from tests.estimators import data, every, frame, output, set_if_taken
from tests.support import assert_same_path, design, quiet_edge, response

pytestmark = [quiet_edge, pytest.mark.filterwarnings("ignore::penalpath.SaturationWarning")]


def with_holes(X, columns=(0, 2), seed=0):
    X = X.copy()
    for j in columns:
        X[np.random.default_rng(seed + j).random(len(X)) < 0.2, j] = np.nan
    return X


@every()
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, pd.DataFrame])
def test_imputing_is_the_mean_and_an_indicator(model, form):
    X, y = data(model, p=5)
    X, new = with_holes(X), with_holes(X, (0, 1), 9)
    set_if_taken(model, select="aicc", cv=None, feature_groups=range(7))
    expected = make_pipeline(SimpleImputer(add_indicator=True), clone(model)).fit(X, y)
    given = form(X.copy())
    model.set_params(missing="impute").fit(given, y)
    assert_allclose(output(pickle.loads(pickle.dumps(model)), form(new)), output(expected, new), rtol=1e-3, atol=1e-3)
    assert [term[-11:] for term in model.path_.terms[5:]] == [
        "0=(missing)",
        "2=(missing)",
    ] and model.n_features_in_ == 5
    assert np.isnan(given.toarray() if sparse.issparse(given) else np.asarray(given)).sum() == np.isnan(X).sum()


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("p", [4, 70])
def test_each_fold_learns_its_own_means(form, p):
    X, folds = design(60, p), KFold(3)
    X[:20, 0] += 6  # so that the means differ between folds
    y, X = response(X), with_holes(X)
    model = GammaLasso(lambdas=0.1, missing="impute", cv=folds, tol=1e-14).fit(form(X), y)
    pipeline = make_pipeline(SimpleImputer(add_indicator=True), GammaLasso(lambdas=0.1, tol=1e-14))
    assert_allclose(model.cv_.mean, -cross_val_score(pipeline, X, y, cv=folds, scoring="neg_mean_squared_error").mean())
    once = GammaLasso(lambdas=0.1, cv=folds).fit(pipeline[0].fit_transform(X), y)
    assert abs(once.cv_.mean / model.cv_.mean - 1) > 1e-3


def one_fold_models():
    grid = {"lambdas": [0.1, 0.03], "select": "cv"}
    yield TunedRidge(select="cv"), 4, {}
    yield TunedRidge(select="cv"), 70, {}
    yield CoxLasso(**grid), 4, {}
    yield IntegrativeMCP("individual", **grid), 4, {"study": np.arange(60) % 2}
    yield IntegrativeBoosting(similarity=0.5, n_steps=20, select="cv"), 4, {"study": np.arange(60) % 2}


@pytest.mark.parametrize(("estimator", "p", "extras"), list(one_fold_models()), ids=lambda value: type(value).__name__)
def test_the_methods_with_folds_of_their_own_impute_inside_them(estimator, p, extras):
    X, split = design(60, p), [(np.arange(20, 60), np.arange(20))]
    X[:20, 0] += 6
    y, X = cox_reference.outcome(X) if isinstance(estimator, CoxLasso) else response(X), with_holes(X)
    ours = clone(estimator).set_params(missing="impute", cv=split).fit(X, y, **extras)
    in_fold, once = (
        clone(estimator)
        .set_params(cv=split)
        .fit(SimpleImputer(add_indicator=True).fit(rows).transform(X), y, **extras)
        .cv_.mean.min()
        for rows in (X[20:], X)
    )
    assert abs(ours.cv_.mean.min() - in_fold) < abs(once - in_fold) / 20


def messy(n=200):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(with_holes(design(n, 2), [0]), columns=["age", "dose"])
    X["town"] = np.r_[["Looe", "Rye", "Rye"], rng.choice(np.array(["Bath", "Ely", "York", None]), n - 3)]
    X["lift"] = rng.choice(["n", "y"], n, p=[0.3, 0.7])
    return X, X["age"].fillna(3) + X["town"].isna() + (X["lift"] == "y") + 2 * (X.index < 3) + rng.standard_normal(n)


ALL = {"missing": "impute", "unknown": "ignore", "min_frequency": 5}


def test_a_frame_against_the_same_steps_by_pandas():
    X, y = messy()
    town = X["town"].fillna("(missing)").replace(["Looe", "Rye"], "(other)")
    plain = X.assign(age=X["age"].fillna(X["age"].mean()), town=town, **{"age=(missing)": X["age"].isna()})
    model, expected = GammaLasso(**ALL, lambdas=0.01).fit(X, y), GammaLasso(lambdas=0.01).fit(plain, y)
    assert sorted(model.path_.terms) == sorted(expected.path_.terms)
    assert_allclose(model.predict(X), expected.predict(plain))
    new = pd.DataFrame({"age": 1.0, "dose": [np.nan, 0], "town": ["Hull", "Rye"], "lift": [None, "maybe"]})
    same = new.assign(dose=[X["dose"].mean(), 0], town="(other)", lift=["y", "n"], **{"age=(missing)": False})
    assert_allclose(model.predict(new), expected.predict(same))
    assert_same_path(model, GammaLasso(**ALL | {"min_frequency": 0.02}, lambdas=0.01).fit(X, y), 0)


@pytest.mark.parametrize(
    "form",
    [
        pl.from_pandas,
        pd.DataFrame.convert_dtypes,
        lambda X: X.astype({"town": "category"}),
        lambda X: dd.from_pandas(X, 3),
    ],
    ids=["polars", "nullable", "categorical", "dask"],
)
def test_any_kind_of_frame(form):
    X, y = messy()
    weight = np.arange(200) % 3
    model, expected = (
        GammaLasso(**ALL, weight_type="frequency").fit(each, y.to_numpy(), weight) for each in (form(X), X)
    )
    assert model.path_.terms == expected.path_.terms
    assert_same_path(model, expected, 1e-6)
    assert_allclose(np.asarray(model.predict(form(X))), expected.predict(X))


def test_a_dask_array_and_partial_fit():
    X = design(300, 4)
    y, X = response(X), with_holes(X)
    expected = GammaLasso(missing="impute").fit(X, y)
    assert_same_path(GammaLasso(missing="impute").fit(da.from_array(X, (100, 4)), y), expected, 1e-6)
    chunked = GammaLasso(missing="impute").partial_fit(X[:100], y[:100]).partial_fit(X[100:], y[100:])
    assert_same_path(chunked, GammaLasso().fit(SimpleImputer(add_indicator=True).fit(X[:100]).transform(X), y), 1e-6)


def test_whole_weights_are_repeated_rows_in_the_means_and_the_pooling():
    (X, y), weight = messy(), np.r_[5, 1, 1, np.arange(197) % 3]
    model, rows = GammaLasso(**ALL, weight_type="frequency").fit(X, y, weight), np.arange(200).repeat(weight)
    assert "town=Looe" in model.path_.terms
    assert_same_path(model, GammaLasso(**ALL).fit(X.iloc[rows], y.iloc[rows]))
    assert "town=Looe" not in GammaLasso(**ALL).fit(X, y, weight + 0.5).path_.terms


@every()
def test_an_unknown_level_has_no_indicator(model):
    X, y = frame(model)
    declared = clone(model).fit(X.astype({"town": pd.CategoricalDtype(["Bath", "Ely", "York", "Hull"])}), y)
    new = X.assign(town="Hull")
    assert_allclose(output(model.set_params(unknown="ignore").fit(X, y), new), output(declared, new))


def test_each_argument_alone_leaves_the_other_errors():
    X, y = messy()
    with pytest.raises(ValueError, match="missing='impute'"):
        GammaLasso(unknown="ignore", min_frequency=5).fit(X, y)
    with pytest.raises(ValueError, match=r"'Hull'.*unknown='ignore'"):
        GammaLasso(missing="impute", min_frequency=5).fit(X, y).predict(X.assign(town="Hull"))
    with pytest.raises(ValueError, match="1 row, in column 'dose'"):
        GammaLasso(missing="impute").fit(X.assign(dose=np.r_[np.inf, X["dose"][1:]]), y)


def test_an_empty_column_and_one_that_is_present_in_a_single_fold():
    X, y = messy()
    X = X.assign(empty=np.nan, none=None, once=np.r_[0.1, 0.1, [np.nan] * 198])
    model = GammaLasso(missing="impute", select="cv", cv=KFold(4)).fit(X, y)
    assert np.isfinite(model.cv_.mean).all() and not {"empty", "none", "once"} & set(model.summary().index)


def test_a_column_stands_for_its_indicator_too_but_in_bounds():
    X, y = messy()
    path = GammaLasso(missing="impute", free="age", bounds={"age": (None, 0)}).fit(X, y).path_
    assert list(np.array(path.terms)[path.coef[0] != 0]) == ["age=(missing)"]
    assert list(GroupLasso(missing="impute").fit(X, y).feature_groups_[[0, -1]]) == ["age", "age"]
    only_holes = SelectNonzero(GammaLasso(missing="impute", select="bic")).fit(X, 9 * X["age"].isna() + 0.0)
    assert list(only_holes.get_feature_names_out()) == ["age"]


def test_pooling_tames_many_levels_but_hides_no_identifier():
    names = [f"n{k}" for k in range(300)]
    X, y = pd.DataFrame({"name": names + ["a", "b"] * 50}), np.arange(400.0)
    assert GammaLasso(min_frequency=2).fit(X, y).path_.terms == ["name=a", "name=b", "name=(other)"]
    with pytest.raises(ValueError, match=r"'name' has 300 different values"):
        GammaLasso(min_frequency=2).fit(X[:300], y[:300])
    with pytest.raises(ValueError, match=r"'name' has 300 different values"):
        GammaLasso(min_frequency=2).fit(X.assign(name=names + names[:100]), y)


@pytest.mark.parametrize("arguments", [{}, {"missing": "impute"}, {"formula": "."}], ids=str)
def test_a_thousand_levels_stay_sparse_beside_many_numbers(arguments):
    X = pd.DataFrame(design(2400, 300)).add_prefix("x").assign(shop=(np.arange(2400) % 1100).astype(str))
    X.iloc[0, 0] = np.nan if "missing" in arguments else 0
    with pytest.warns(DataWarning, match="1,100 levels"):
        assert data_in_memory(X, {"y": X["x1"]}, GammaLasso(**arguments)._data_options()).sample.is_sparse


@pytest.mark.parametrize(
    "estimator", [IntegrativeBoosting("cox", similarity=0, n_steps=30), IntegrativeMCP(loss="aft", select="bic")]
)
def test_a_column_that_a_study_lacks_is_not_a_missing_value(estimator):
    X, study = design(120, 4), np.arange(120) % 2
    y, X = cox_reference.outcome(X), with_holes(X, [0])
    X[study == 1, 1] = np.nan
    model = estimator.set_params(missing="impute").fit(X, y, study=study)
    filled = np.column_stack([SimpleImputer().fit_transform(X[:, :1]), X[:, 1:], np.isnan(X[:, 0])])
    assert model.path_.terms[4:] == ["x0=(missing)"] and not model.coef_[1, 1]
    assert_allclose(model.coef_, clone(model).set_params(missing="error").fit(filled, y, study=study).coef_, atol=1e-8)
    assert model.score(X, y, study=study) > 0.6
    assert len(logrank_splits(model, X, y, study=study, n_splits=2)) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"missing": "imput"}, "Did you mean 'impute'"),
        ({"unknown": True}, "unknown=True is not one of"),
        ({"min_frequency": 0}, "at least 1"),
        ({"min_frequency": 1.5}, "as a share"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        GammaLasso(**arguments).fit(*messy())


@pytest.mark.parametrize("arguments", [{}, {"formula": "k"}, {"missing": "impute", "min_frequency": 2}], ids=str)
def test_codes_of_another_type_are_not_unknown_levels(arguments):
    X = pd.DataFrame({"k": np.arange(60) % 3})
    for fitted, new in (X.astype(str), X), (X.astype("category"), X.astype(str)):
        with pytest.raises(ValueError, match=r"'k' has .* in fit its levels were"):
            GammaLasso(unknown="ignore", **arguments).fit(fitted, X["k"]).predict(new)
