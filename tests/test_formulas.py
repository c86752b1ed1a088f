"""`formula=`, against formulaic's own matrices and against columns made by hand."""

import pickle

import dask.dataframe as dd
import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_score

from penalpath import CoxLasso, DataWarning, GammaLasso, GroupLasso, SelectNonzero, edf
from tests import cox_reference
from tests.estimators import every, frame, output, takes
from tests.support import assert_same_path, design, quiet_edge

pytestmark = [quiet_edge, pytest.mark.filterwarnings("ignore::penalpath.SaturationWarning")]


def table(n=150):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(design(n, 3), columns=["a", "b", "c"]).assign(town=rng.choice(["Bath", "Ely", "York"], n))
    X = X.assign(
        id=[f"row {k}" for k in range(n)], day=pd.date_range("2020", periods=n), notes=np.nan, k=np.arange(n) % 4
    )
    return X, X["a"] * X["b"] + np.sin(2 * X["c"]) + (X["town"] == "Ely") + 0.3 * rng.standard_normal(n)


@every(takes("formula"))
def test_every_estimator_fits_formulaics_matrix(model):
    (X, y), text = frame(model), "age * town + I(dose**2)"
    matrix = formulaic.model_matrix(text, X, context={}).drop(columns="Intercept")
    expected = clone(model).fit(pd.DataFrame(matrix), y)
    model.set_params(formula=text)
    if takes("feature_groups")(model):
        model.set_params(feature_groups=np.arange(matrix.shape[1]))
    assert model.fit(X, y).path_.terms == list(matrix.columns) and list(model.feature_names_in_) == list(X.columns)
    assert_allclose(output(model, X), output(expected, pd.DataFrame(matrix)), rtol=1e-6)


def test_new_rows_use_the_training_knots_and_means():
    (X, y), text = table(), "a * b + bs(c, df=5) + center(a):town + C(k) + poly(b, 2)"
    model = GammaLasso(formula=text).fit(X, y)
    new = X.sort_values("c").iloc[40:43].sort_index()
    expected = formulaic.model_matrix(text, X, context={}).model_spec.get_model_matrix(new).to_numpy()[:, 1:]
    stored = pickle.dumps(model)
    assert b"formulaic" not in stored and "a:b" in model.summary().index and model.score(X, y) > 0.9
    for form in new, new[["k", "town", "c", "b", "a"]], pl.from_pandas(new), dd.from_pandas(new, 2):
        assert_allclose(np.asarray(pickle.loads(stored).predict(form)), expected @ model.coef_ + model.intercept_)


def test_a_spline_goes_on_beyond_its_range():
    X = pd.DataFrame({"x": np.linspace(0, 1, 50)})
    model = GammaLasso(formula="bs(x, df=5)", lambdas=0).fit(X, X["x"] ** 3)
    assert_allclose(model.predict(pd.DataFrame({"x": [-0.2, 1.2]})), [-0.008, 1.728], rtol=1e-6)
    with pytest.warns(DataWarning, match="learnt from 0 to 1, and is extrapolated far beyond that in 2 rows"):
        assert_allclose(model.predict(pd.DataFrame({"x": [-1, 2]})), [-1, 8], rtol=1e-6)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_each_fold_learns_its_own_knots_and_means(n_jobs):
    X, y = table()
    X.loc[::7, "a"] = np.nan
    model = GammaLasso(formula="a * b + bs(c, df=6) + town", missing="impute", lambdas=0.01, tol=1e-14)
    outside = -cross_val_score(model, X, y, cv=KFold(3), scoring="neg_mean_squared_error").mean()
    assert_allclose(model.set_params(cv=KFold(3), n_jobs=n_jobs).fit(X, y).cv_.mean, outside)


def test_whole_weights_place_the_knots_as_repeated_rows_do():
    (X, y), model = table(), GammaLasso(formula="bs(c, df=6) + scale(a):b", weight_type="frequency")
    weight = np.where(X["c"] > 0, 3, np.arange(150) % 2)
    rows = np.arange(150).repeat(weight)
    assert_same_path(clone(model).fit(X, y, weight), model.fit(X.iloc[rows], y.iloc[rows]))


def test_arguments_name_its_terms_and_groups_follow_them():
    X, y = table()
    model = GroupLasso(formula="a * b + bs(c, df=4) + town", free="town", bounds={"a:b": (0, 0.1)}).fit(X, y)
    assert list(model.feature_groups_) == ["a", "b", *["bs(c, df=4)"] * 4, "town", "town", "a:b"]
    assert model.coef_[-1] == 0.1 and list(np.flatnonzero(model.path_.coef[0])) == [6, 7]
    with pytest.raises(ValueError, match="'c', which is not a term of the formula"):
        model.set_params(free="c").fit(X, y)
    selector = SelectNonzero(GammaLasso(formula="a:b + I(k > 9)")).fit(X, y)
    assert list(selector.get_feature_names_out()) == ["a", "b"]


def test_odd_names_dates_dots_arrays_and_survival():
    X, y = table()
    X = X.rename(columns={"a": "a b", "b": "scale", "c": "c.1"})
    model = GammaLasso(formula="`a b`:scale + np.sin(2 * `c.1`) + I(day.dt.month) + center(scale) + Q('a b')").fit(X, y)
    assert model.score(X, y) > 0.8
    assert GammaLasso(formula="~ . - id - day - notes - town").fit(X, y).path_.terms == ["a b", "scale", "c.1", "k"]
    array = design(60, 3)
    assert CoxLasso(formula="x0 * x2").fit(array, cox_reference.outcome(array)).path_.terms == ["x0", "x2", "x0:x2"]
    assert len(edf(GammaLasso(formula="x0 * x2", n_lambdas=3), array, array[:, 0], 1.0, n_draws=20)) == 3


def test_whole_numbers_do_not_overflow():
    X = pd.DataFrame({"x": np.arange(100, dtype=np.int8)})
    assert_allclose(GammaLasso(formula="I(x**2)", lambdas=0).fit(X, np.arange(100.0) ** 2).coef_, [1])


@pytest.mark.parametrize("text", ["town + a", "C(k) + a", "C(k) + I(k**2)", "C(town, contr.sum)"])
def test_unknown_levels(text):
    X, y = table()
    new = X[:2].assign(town="Hull", k=9)
    with pytest.raises(ValueError, match=r"fit never saw.*unknown='ignore'"):
        GammaLasso(formula=text).fit(X, y).predict(new)
    assert np.isfinite(GammaLasso(formula=text, unknown="ignore").fit(X, y).predict(new)).all()


def test_missing_and_rare_values_are_cleaned_first():
    X, y = table()
    X = X.assign(a=X["a"].where(X.index > 9), k=np.r_[7, [np.nan] * 9, X["k"][10:]])
    model = GammaLasso(formula="np.exp(a) + C(k)", missing="impute", min_frequency=3).fit(X, y)
    assert model.path_.terms[-3:] == ["C(k)[T.(missing)]", "C(k)[T.(other)]", "a=(missing)"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ a", "one right-hand side"),
        ("a | b", "one right-hand side"),
        ("a + twon", "Did you mean 'town'"),
        ("np.log(twon)", "Did you mean 'town'"),
        ("a +* (", "cannot be read"),
        ("nosuch(a)", "cannot be evaluated.*nosuch"),
        ("1", "uses no column"),
        ("b + I(a - a.mean())", r"mean\(\)\)' depends on the other rows"),
        ("I(a > np.median(a))", "depends on the other rows"),
        ("I(a / a.std())", "depends on the other rows"),
        ("np.log(k) + a", r"'np.log\(k\)' is NaN or infinite in 38 rows"),
        ("a + notes", "in column 'notes'"),
        ("a + id", "'id' has 150 different values"),
        ("a + day", "day"),
        (["a"], "must be text"),
    ],
)
def test_bad_formulas(text, message):
    with pytest.raises(ValueError, match=message):
        GammaLasso(formula=text).fit(*table())


def test_what_a_formula_refuses():
    X, y = table()
    model = GammaLasso(formula="a * b")
    with pytest.raises(ValueError, match="lacks 'b'"):
        model.fit(X, y).predict(X[["a"]])
    with pytest.raises(ValueError, match="'b' must hold numbers"):
        model.predict(X.assign(b=X["day"]))
    with pytest.raises(ValueError, match="needs X in memory"):
        model.fit(dd.from_pandas(X[["a", "b"]], 2), y)
