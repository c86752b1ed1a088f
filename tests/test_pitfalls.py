"""Inputs that trip regression libraries, for every estimator."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GridSearchCV, PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from penalpath import (
    DataWarning,
    TunedRidge,
)
from tests.estimators import (
    ESTIMATORS,
    FORMS,
    KEPT_AS_GIVEN,
    data,
    every,
    family_of,
    frame,
    has_canonical_link,
    output,
    set_if_taken,
    takes,
    width,
)
from tests.support import ODD_NAMES, assert_same_path, dense, design, drawn, interrupted, quiet_edge, response

pytestmark = quiet_edge


@pytest.mark.filterwarnings("ignore::penalpath.SaturationWarning", "ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.filterwarnings("ignore:Can't check dok sparse matrix")
@parametrize_with_checks([m for m in ESTIMATORS if family_of(m) != "poisson"])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@every()
def test_pipeline_search_and_pickle(model):
    X, y = data(model)
    grid = {f"{type(model).__name__.lower()}__select": ["aicc", "bic"]}
    search = GridSearchCV(make_pipeline(StandardScaler(), model), grid, cv=3, error_score="raise").fit(X, y)
    assert search.best_score_ > 0.1
    restored = pickle.loads(pickle.dumps(model.fit(X, y)))
    assert_same_path(restored.reselect("bic"), model.reselect("bic"), tolerance=0)


@every()
@pytest.mark.parametrize("p", [8, 110])
def test_weights_are_repeated_rows_even_in_folds(model, p):
    X, y = data(model, 60, p)
    count, fold = np.random.default_rng(1).integers(0, 4, 60), np.arange(60) % 4
    rows = np.repeat(np.arange(60), count)
    set_if_taken(model, tol=1e-15, lambda_min_ratio=0.1, n_lambdas=15)
    weighted = clone(model).set_params(cv=PredefinedSplit(fold)).fit(X, y, count)
    repeated = clone(model).set_params(cv=PredefinedSplit(fold[rows])).fit(X[rows], y[rows])
    assert_same_path(weighted, repeated, 1e-6)
    assert_allclose(weighted.cv_.mean, repeated.cv_.mean, rtol=1e-5)


@every()
def test_small_weights_are_scaled_up_and_zeros_drop_rows(model):
    X, y = data(model)
    model.set_params(cv=4)
    X[60:] *= 1e9
    weighted = clone(model).fit(X, y, np.r_[np.full(60, 1e-3), np.zeros(10)])
    assert_same_path(weighted, model.fit(X[:60], y[:60]))
    assert_allclose(weighted.cv_.mean, model.cv_.mean)


@every()
@pytest.mark.parametrize(("form", "p"), [*((form, 8) for form in FORMS), *((form, 110) for form in KEPT_AS_GIVEN)])
def test_the_form_of_x_does_not_matter(model, form, p):
    X = (design(60, width(model, p)) > 0.3).astype(float)
    y, given = response(X, family_of(model)), FORMS[form](X)
    set_if_taken(model, lambda_min_ratio=0.1, n_lambdas=8)
    stored = lambda: pickle.dumps(given.to_numpy() if isinstance(given, pd.DataFrame) else given)  # noqa: E731
    before = stored()
    other = clone(model).fit(given, y)
    assert_same_path(other, model.fit(X, y))
    assert_allclose(output(other, given), output(model, X), atol=1e-6)
    assert stored() == before


@every(lambda model: not getattr(model, "gamma", 0))  # γ has the units of X
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("p", [8, 110])
@pytest.mark.parametrize(("scale", "shift"), [(1, 1e9), (1e-8, 0), (1e8, 0)])
def test_shifted_and_scaled_columns(model, form, p, scale, shift):
    X, y = data(model, 60, p)
    X = np.round(X * 1024) / 1024  # so that the shift itself rounds nothing
    moved = X.copy()
    moved[:, 0] = X[:, 0] * scale + shift
    assert_allclose(output(clone(model).fit(form(moved), y), moved), output(model.fit(X, y), X), atol=1e-5)


@every(lambda model: not is_classifier(model))
@pytest.mark.parametrize("p", [8, 110])
@pytest.mark.filterwarnings("error")
def test_constant_response(model, p):
    X, _ = data(model, p=p)
    model.set_params(cv=3).fit(X, np.full(70, 0.1), np.linspace(1, 3, 70))
    assert not model.coef_.any() and not model.path_.to_frame().isna().any(axis=None)
    assert_allclose(model.predict(X), 0.1)
    assert list(model.summary().index) == ["(intercept)"] and model.plot().to_dict()


@every()
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("p", [8, 110])
def test_constant_columns(model, form, p):
    X, y = data(model, 60, p)
    padded = np.column_stack([X, np.full(60, 0.1), np.zeros(60), np.resize([0.3, 0.1 + 0.2], 60)])
    weight = np.linspace(1, 2, 60)
    wider = clone(model).fit(form(padded), y, weight)
    assert not dense(wider.path_.coef)[:, -3:].any()
    assert_allclose(output(wider, padded), output(model.fit(X, y, weight), X), atol=1e-6)


@every()
def test_a_column_constant_inside_a_fold(model):
    X, y = data(model, 200)
    X[:, 7] = np.r_[5e3, np.full(199, 0.1)]
    train, test = np.arange(20, 200), np.arange(20)
    model.set_params(cv=[(train, test)]).fit(X, y)
    X[0, 7] = -7.0  # held out, and with coefficient 0 it cannot reach the score
    other = clone(model).set_params(**({"lambdas": model.path_.grid} if "n_lambdas" in model.get_params() else {}))
    assert_allclose(other.fit(X, y).cv_.mean, model.cv_.mean, rtol=1e-6)


@every()
def test_duplicate_and_collinear_columns(model):
    X, y = data(model)
    X = np.column_stack([X, X[:, 0], -2 * X[:, 1], X[:, 0] + X[:, 2], np.eye(3)[np.arange(70) % 3]])
    assert_same_path(clone(model).fit(X, y), model.fit(X, y), tolerance=0)
    assert np.isfinite(model.path_.coef).all()
    assert model.path_.df.max() <= np.linalg.matrix_rank(X) + 1e-6 or getattr(model, "gamma", 0)


@every()
@pytest.mark.filterwarnings("ignore::penalpath.SaturationWarning")
@pytest.mark.parametrize("shape", [(40, 1), (3, 2), (3, 50), (2, 1), (10, 3000)])
def test_small_and_lopsided_shapes(model, shape):
    X, y = data(model, *shape)
    try:
        model.fit(X, y)
    except ValueError as error:
        assert shape[0] <= 3 and str(error).startswith(("Too few rows", "A training fold"))
    else:
        assert np.isfinite(output(model, X)).all() and model.plot().to_dict()


@every()
def test_one_row_is_too_few(model):
    with pytest.raises(ValueError, match=r"Too few rows|one class"):
        model.fit([[1.0, 2.0]], [1])


@every(has_canonical_link)
def test_the_empty_model_predicts_plots_and_summarizes(model):
    X, y = data(model)
    both = np.column_stack([np.ones(70), y])
    X -= both @ np.linalg.lstsq(both, X)[0] * 0.99  # next to nothing to find
    model.set_params(select="bic").fit(X, y)
    if isinstance(model, TunedRidge):  # it shrinks to a millionth, and never to zero
        assert np.ptp(output(model, X)) < 1e-6 and model.plot().to_dict() and len(model.summary()) == 9
        return
    assert not model.coef_.any() and np.ptp(output(model, X)) == 0
    assert list(model.summary().index) == ["(intercept)"] and model.plot().to_dict()
    assert "0 of 8 terms" in model._repr_html_()


@every(is_classifier)
def test_a_rare_class(model):
    X, y = design(60, 2), np.array(["well"] * 60)
    y[[3, 30]] = "ill"

    model.set_params(select="cv").fit(X, y)
    assert np.isfinite(model.cv_.mean).all()
    y[30] = "well"
    with pytest.raises(ValueError, match="class 'ill', which has 1 row"):
        model.fit(X, y)


@every()
def test_a_misspelt_rule(model):
    with pytest.raises(ValueError, match=r"'aiccc'.*Did you mean 'aicc'"):
        model.set_params(select="aiccc").fit(*data(model))


@every()
def test_columns_and_levels_in_another_order(model):
    X, y = frame(model)
    expected = output(model.fit(X, y), X)
    levels = pd.CategoricalDtype(["York", "Leeds", "Ely", "Bath"])
    assert_array_equal(output(model, X.iloc[:, ::-1].astype({"town": levels})), expected)
    assert_allclose(output(model, X.iloc[[5]]), expected[[5]])
    assert_array_equal(output(model, pl.DataFrame(X.to_dict("list"))), expected)
    with pytest.raises(ValueError, match="lacks 'age' and also has 'Age'"):
        model.predict(X.rename(columns={"age": "Age"}))


@every()
def test_an_unseen_category(model):
    X, y = frame(model)
    X.loc[0, "town"] = "Hull"  # in one fold only
    model.set_params(cv=5).fit(X, y)
    with pytest.raises(ValueError, match="'town' has 'Leeds' in 90 rows"):
        model.predict(X.assign(town="Leeds"))


@every()
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_missing_values_are_named_and_counted(model, bad):
    X, y = frame(model)
    holes = X.copy()
    holes.loc[[1, 2], "age"], holes.loc[[2, 3], "lift"] = bad, None
    for call in lambda: clone(model).fit(holes, y), lambda: model.fit(X, y).predict(holes):
        with pytest.raises(ValueError, match="3 rows, in columns 'age', 'lift'"):
            call()
    with pytest.raises(ValueError, match="2 rows, in column 'x1'"):
        model.fit(sparse.csr_array(holes[["dose", "age"]]), y)
    with pytest.raises(ValueError, match="y has NaN or infinity in 1 row"):
        model.fit(X, np.r_[bad, y[1:]])
    with pytest.raises(ValueError, match="sample_weight has NaN or infinity in 1 row"):
        model.fit(X, y, np.r_[bad, np.ones(89)])
    with pytest.raises(ValueError, match="sample_weight is negative in 2 rows"):
        model.fit(X, y, np.r_[-1, -1, np.ones(88)])


@every()
def test_indexes_that_disagree(model):
    X, y = frame(model)
    y = pd.Series(y)
    with pytest.raises(ValueError, match="indexes of X and y disagree"):
        model.fit(X.sort_values("age"), y)
    with pytest.raises(ValueError, match="indexes of X and sample_weight disagree"):
        model.fit(X, y, y[::-1] ** 2)
    with pytest.raises(ValueError, match="indexes of X and y disagree"):
        model.fit(X, y).score(X, y[::-1])


@every()
def test_an_identifier_column(model):
    X, y = frame(model)
    with pytest.raises(ValueError, match="'patient' has 90 different values"):
        model.fit(X.assign(patient=[f"P{i}" for i in range(90)]), y)


@every()
def test_an_array_after_a_frame_warns(model):
    X, y = data(model)
    model.fit(pd.DataFrame(X, columns=list("abcdefgh")), y)
    with pytest.warns(DataWarning, match="no column names"):
        model.predict(X)


@every()
def test_threads_give_the_serial_answer(model):
    X, y = data(model, 120, 30)
    serial = clone(model).set_params(cv=4).fit(X, y)
    with ThreadPoolExecutor(3) as pool:
        for other in pool.map(lambda _: clone(serial).set_params(n_jobs=2).fit(X, y), range(3)):
            assert_same_path(other, serial, tolerance=0)
            assert_array_equal(other.cv_.mean, serial.cv_.mean)


@every()
def test_ctrl_c_stops_a_fit_and_keeps_the_last_one(model):
    kept = model.set_params(cv=2).fit(*data(model)).coef_
    X, y = data(model, 600, 60)
    with interrupted():
        model.set_params(cv=[(np.arange(500), np.arange(500, 600))] * 5000).fit(X, y)
    assert model.coef_ is kept


@every(takes("free"))
def test_an_unknown_free_column(model):
    with pytest.raises(ValueError, match=r"'dosee'.*Did you mean 'dose'"):
        model.set_params(free=["dosee"]).fit(*frame(model))


@every(lambda model: family_of(model) == "poisson")
def test_a_negative_count(model):
    X, y = data(model)
    with pytest.raises(ValueError, match="negative in 2 rows"):
        model.fit(X, np.r_[-1, -2, y[2:]])


@every(lambda model: takes("family")(model) and model.family == "gaussian")
@pytest.mark.parametrize("p", [8, 110])
def test_a_gaussian_offset_is_taken_from_y(model, p):
    X, y = data(model, 60, p)
    offset = 3 * X[:, 4]
    moved = clone(model).fit(X, y + offset, offset=offset)
    assert_allclose(moved.predict(X, offset=offset), model.fit(X, y).predict(X) + offset, atol=1e-6)


@every()
def test_names_are_shown_as_typed(model):
    X = pd.DataFrame(design(200, len(ODD_NAMES), 0), columns=ODD_NAMES)
    y = X.sum(axis=1) - X.sum(axis=1).mean() + np.random.default_rng(0).logistic(size=200)
    by_family = {"gaussian": y, "huber": y, "binomial": y > 0, "gamma": np.exp(y / 4)}
    y = by_family.get(family_of(model), np.round(np.exp(1 + y / 4)))
    model.fit(X, y).reselect(-1)
    cells = {cell.text for cell in ElementTree.fromstring(model._repr_html_()).iter("td")}
    assert set(ODD_NAMES) <= cells & set(model.summary().index) & drawn(model.plot())[0]


@every()
def test_a_long_wide_path_gives_a_small_chart(model):
    X, y = data(model, 150, 200)
    set_if_taken(model, select="bic", cv=None, n_lambdas=150, concavity=0.3).fit(X, y).reselect(-1)
    for chart in model.plot(), *([model.plot_groups()] if hasattr(model, "plot_groups") else []):
        assert 0 < max(map(len, chart.to_dict()["datasets"].values())) <= 5000


@every()
def test_any_kind_of_seed(model):
    X, y = data(model)
    first, second = (clone(model).set_params(cv=3, random_state=np.random.default_rng(5)).fit(X, y) for _ in range(2))
    assert_array_equal(first.cv_.mean, second.cv_.mean)
    with pytest.raises(ValueError, match="random_state must be"):
        model.set_params(cv=3, random_state="five").fit(X, y)
