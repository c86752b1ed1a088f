"""A column gives the same model whatever type holds it: in memory, on Dask and in `compare`."""

from decimal import Decimal

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import cross_val_predict

from penalpath import BOSS, DataWarning, GammaLasso, GammaLassoClassifier, IntegrativeBoosting, TunedRidge, compare
from tests.estimators import data, every
from tests.support import assert_same_path, design, quiet_edge

pytestmark = quiet_edge
RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "dose": RNG.integers(-400, 400, 120) / 4,
        "area": RNG.permutation(2000)[:120],
        "lift": RNG.random(120) < 0.5,
        "town": RNG.choice(["Bath", "Ely", "York"], 120),
    }
)
Y = (X["dose"] / 50 + X["area"] / 1000 + X["lift"] + (X["town"] == "Ely") + RNG.normal(size=120)).round(2).rename("y")
PLAIN = GammaLasso().fit(X, Y)


def decimals(column):
    return column.map(lambda value: Decimal(str(value)))


def by_arrow(frame):
    return pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype)


PANDAS_FORMS = {
    "nullable": lambda X: X.convert_dtypes(),
    "arrow": by_arrow,
    "arrow dictionary": lambda X: by_arrow(X.astype({"town": "category"})),
    "arrow decimal": lambda X: by_arrow(X.assign(dose=decimals(X["dose"]))),
    "decimal": lambda X: X.assign(dose=decimals(X["dose"])),
    "object": lambda X: X.astype(object),
    "unused category": lambda X: X.astype({"town": pd.CategoricalDtype(["Ayr", "Bath", "Ely", "York"])}),
}
FORMS = PANDAS_FORMS | {
    "arrow table": pa.table,
    "arrow table with an index": lambda X: pa.table(X.set_axis(np.arange(len(X)) ** 2)),
    "record batch": pa.RecordBatch.from_pandas,
    "polars decimal": lambda X: pl.from_pandas(X).cast({"dose": pl.Decimal(10, 2), "town": pl.Categorical}),
    "polars 128 bits": lambda X: pl.from_pandas(X).cast({"area": pl.Int128}),
    "polars lazy": lambda X: pl.from_pandas(X).lazy(),
}


def on_dask(frame, parts=3):
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_pandas(frame, parts)


def compared(X, y):
    return compare(X, y, "lasso", cv=2, n_jobs=1, verbose=False)


@pytest.mark.parametrize("name", FORMS)
def test_in_memory_by_chunks_by_study_and_in_compare(name):
    form, y, expected = FORMS[name], Y.to_numpy(), PLAIN.predict(X)
    model = GammaLasso().fit(form(X), y)
    assert_same_path(model, PLAIN)
    assert model.path_.terms == PLAIN.path_.terms
    for fitted in model, PLAIN, GammaLasso().partial_fit(form(X), y), compared(form(X), y):
        assert_allclose(fitted.predict(form(X[X.columns[::-1]])), expected)
    by_study = [IntegrativeBoosting(n_steps=5).fit({"a": table}, {"a": y}).coef_ for table in (X, form(X))]
    assert_allclose(*by_study)


@pytest.mark.parametrize("name", PANDAS_FORMS)
def test_on_dask(name):
    with dask.config.set({"dataframe.convert-string": False}):
        table = on_dask(PANDAS_FORMS[name](X).assign(y=Y))
        model = GammaLasso().fit(table[list(X)], table["y"])
        assert_allclose(model.predict(table[list(X)]).compute(), PLAIN.predict(X))
    assert_same_path(model, PLAIN)
    assert model.path_.terms == PLAIN.path_.terms


@pytest.mark.parametrize(
    "y",
    [decimals(Y), Y.astype(object), Y.astype("Float64"), by_arrow(decimals(Y).to_frame())["y"]],
    ids=lambda y: str(y.dtype),
)
def test_the_type_of_the_response(y):
    with dask.config.set({"dataframe.convert-string": False}):
        table = on_dask(X.assign(y=y))
        models = GammaLasso().fit(X, y), GammaLasso().fit(table[list(X)], table["y"]), compared(X, y).model
    for model in models:
        assert_same_path(model, PLAIN)


@pytest.mark.parametrize("name", FORMS)
def test_a_missing_value_is_named_or_imputed(name):
    holed = FORMS[name](X.assign(area=X["area"].where(X.index != 7)))
    with pytest.raises(ValueError, match="1 row, in column 'area'"):
        GammaLasso().fit(holed, Y.to_numpy())
    with pytest.warns(DataWarning, match="Imputed 1 missing value in 'area'"):
        compared(holed, Y.to_numpy())


def test_numbers_that_dask_has_turned_into_text_draw_a_warning():
    table = dd.from_pandas(X.assign(dose=decimals(X["dose"].clip(0, 1)), y=Y), 2)
    with pytest.warns(DataWarning, match="'dose' holds numbers as text"):
        GammaLasso().fit(table[list(X)], table["y"])


def test_a_missing_value_in_an_object_array():
    with pytest.raises(ValueError, match="1 row, in column 'x1'"):
        GammaLasso().fit(np.array([[1, 2], [3, pd.NA], [2, 5]], dtype=object), [1, 2, 3])


DAYS = pd.Series(pd.date_range("2020-01-01", periods=120))


@pytest.mark.parametrize(
    "values",
    [
        DAYS,
        DAYS.dt.tz_localize("UTC"),
        DAYS - DAYS[0],
        DAYS.dt.date,
        DAYS.astype("category"),
        DAYS.dt.to_period("D"),
        by_arrow(DAYS.to_frame("d"))["d"],
        X["dose"] + 1j,
        X["town"],
    ],
    ids=lambda values: str(values.dtype),
)
def test_another_kind_of_column_at_predict_is_named(values):
    other = X.assign(dose=values)
    holed = other.assign(dose=other["dose"].where(X.index != 3))
    for call in PLAIN.predict, lambda X: PLAIN.predict(on_dask(X)).compute(), compared(X, Y).predict:
        for frame in other, holed:
            with pytest.raises((TypeError, ValueError), match=r"'dose' (must hold numbers|holds .* values)"):
                call(frame)


@pytest.mark.parametrize("values", [DAYS.dt.date, by_arrow(DAYS.to_frame("d"))["d"], DAYS.map(lambda day: [day.day])])
def test_dates_and_lists_are_refused_at_fit_on_dask_too(values):
    with dask.config.set({"dataframe.convert-string": False}):
        for table in X.assign(when=values, y=Y), on_dask(X.assign(when=values, y=Y)):
            with pytest.raises(TypeError, match="Column 'when' holds"):
                GammaLasso().fit(table.drop(columns="y"), table["y"])


def test_a_declared_level_without_rows_has_all_zero_indicators():
    declared = X.assign(town=pd.Categorical(X["town"].where(X.index > 0, "Ayr")))
    assert np.isfinite(cross_val_predict(GammaLasso(), declared, Y)).all()
    rest = on_dask(declared.assign(y=Y).iloc[1:])
    for model in GammaLasso().fit(declared.iloc[1:], Y.iloc[1:]), GammaLasso().fit(rest[list(X)], rest["y"]):
        assert model.predict(declared.iloc[:1]) == pytest.approx(model.intercept_ + X.iloc[0, :3] @ model.coef_[:3])
        with pytest.raises(ValueError, match=r"'town' has 'Hull'.*categorical that declares them"):
            model.predict(X.assign(town="Hull"))


def with_total_of_shares(X):
    total = np.random.default_rng(0).dirichlet(np.ones(5), len(X)).astype(np.float32).sum(axis=1)
    assert np.ptp(total) > 0
    return np.column_stack([X, total]).astype(np.float32)


@every()
def test_a_column_that_is_constant_but_for_rounding_gets_no_coefficient(model):
    X, y = data(model, 100, 4)
    assert not model.fit(with_total_of_shares(X), y).path_.coef[:, -1].any()


@pytest.mark.parametrize(
    "form", [np.float64, sparse.csr_array, sparse.csc_array, pd.DataFrame, lambda X: da.from_array(X, 7)]
)
def test_nor_in_any_form_and_x_is_unchanged(form):
    X, y = data(TunedRidge(), 100, 4)
    X = with_total_of_shares(X)
    before = X.copy()
    assert TunedRidge().fit(form(X), y).coef_[-1] == 0 and (before == X).all()


def test_small_real_differences_are_kept():
    x = np.arange(100) % 4
    for column in (2**23 + x).astype(np.float32), 1 + 1e-9 * x:
        assert BOSS().fit(column[:, None], x).score(column[:, None], x) > 0.999


@pytest.mark.parametrize("model", [GammaLasso(cv=3, n_lambdas=10), GammaLassoClassifier(cv=3, n_lambdas=10)], ids=repr)
@pytest.mark.parametrize("repeats", [False, True])
def test_a_dask_rows_fold_does_not_depend_on_its_position(model, repeats):
    values = design(400, 3)
    table = pd.DataFrame(np.sign(values) if repeats else values, columns=["a", "b", "c"])
    table["y"] = 1.0 * (table["a"] + np.random.default_rng(1).logistic(size=400) > 0)
    seeds = iter(range(10**6))
    part = dask.delayed(lambda k: table.iloc[k::2].sample(frac=1, random_state=next(seeds)))
    shuffling = dd.from_delayed([part(0), part(1)], meta=table.iloc[:0])
    others = [shuffling] if repeats else [shuffling, on_dask(table, 5)]
    first, *rest = (clone(model).fit(frame[["a", "b", "c"]], frame["y"]).cv_ for frame in [shuffling, *others])
    for scores in rest:
        assert_allclose([scores.mean, scores.se], [first.mean, first.se], rtol=1e-6)
