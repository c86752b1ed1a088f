"""The forms that studies come in, and the inputs that trip other libraries."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, PredefinedSplit

from penalpath import IntegrativeBoosting, IntegrativeMCP, PathEdgeWarning, SaturationWarning, logrank_splits, simulate
from tests.estimators import FORMS
from tests.support import ODD_NAMES, drawn, interrupted, quiet_edge

pytestmark = quiet_edge
DRAWN = simulate.study_design(n=40, p=8, markers=[3, 3], shared=2)
X, STUDY = np.round(DRAWN.X * 1024) / 1024, np.array(["north", "south"])[DRAWN.study]
SURVIVAL = pd.DataFrame({"event": DRAWN.survival["event"], "time": np.ceil(4 * np.log1p(DRAWN.survival["time"]))})
BOOSTING = {"similarity": 0.3, "n_steps": 25, "learning_rate": 0.3}
MODELS = [
    *(IntegrativeBoosting(loss, **BOOSTING) for loss in ("squared", "aft", "cox", "logistic")),
    *(IntegrativeBoosting(loss, learner="tree", **BOOSTING) for loss in ("aft", "cox")),
    IntegrativeMCP(group_share=0.5, select="bic", n_lambdas=6, lambda_min_ratio=0.1),
    IntegrativeMCP("individual", loss="aft", select="bic", n_lambdas=6, lambda_min_ratio=0.1),
]


@pytest.fixture(params=MODELS, ids=lambda model: f"{model.loss}-{getattr(model, 'learner', 'mcp')}")
def model(request):
    return clone(request.param)


boosted = pytest.mark.parametrize("model", MODELS[:6], ids=lambda model: f"{model.loss}-{model.learner}", indirect=True)
penalized = pytest.mark.parametrize("model", MODELS[6:], ids=lambda model: model.penalty, indirect=True)


def table_with_levels():
    return pd.DataFrame(X).add_prefix("g").assign(kind=np.where(X[:, 0] > 0, "c", np.resize(["a", "b"], 80)))


def outcome(model, rows=slice(None)):
    return {"squared": DRAWN.y, "logistic": DRAWN.y > 0.5}.get(model.loss, SURVIVAL.to_records(index=False))[rows]


def fitted(model, X, study=STUDY):
    return model.reselect(-1).decision_function(X, study=study)


def test_weights_are_repeated_rows_even_in_folds(model):
    count, fold = np.random.default_rng(0).integers(0, 4, 80), np.arange(80) % 3
    rows = np.repeat(np.arange(80), count)
    weighted = clone(model).set_params(cv=PredefinedSplit(fold)).fit(X, outcome(model), count, study=STUDY)
    model.set_params(cv=PredefinedSplit(fold[rows])).fit(X[rows], outcome(model, rows), study=STUDY[rows])
    assert_allclose(weighted.path_.to_frame(), model.path_.to_frame(), rtol=1e-9)
    assert_allclose(weighted.cv_.mean, model.cv_.mean)
    assert_allclose(fitted(weighted, X), fitted(model, X))


@pytest.mark.parametrize("form", FORMS)
def test_the_form_of_x_does_not_matter(model, form):
    plain = (X > 0).astype(float)
    given = FORMS[form](plain)
    other = clone(model).fit(given, outcome(model), study=STUDY)
    assert_allclose(fitted(other, given), fitted(model.fit(plain, outcome(model), study=STUDY), plain), atol=1e-9)


def test_shifted_scaled_constant_and_duplicate_columns(model):
    moved = np.column_stack([X[:, 0] + 1e9, X[:, 1] * 1e-8, X[:, 2:], np.full(80, 0.1), X[:, 2], DRAWN.study])
    other = clone(model).fit(moved, outcome(model), study=STUDY)
    assert_allclose(fitted(other, moved), fitted(model.fit(X, outcome(model), study=STUDY), X), atol=1e-6)
    assert not other.coef_[:, [8, 10]].any() and not (
        isinstance(model, IntegrativeBoosting) and other.coef_[:, 9].any()
    )


def test_a_mapping_a_column_and_labels_agree(model):
    table, y = pd.DataFrame(X).add_prefix("g"), outcome(model)
    expected = fitted(clone(model).fit(table, y, study=STUDY), table)
    labelled = table.assign(site=STUDY)
    assert_array_equal(fitted(clone(model).fit(labelled, y, study="site"), labelled, "site"), expected)
    parts = {"north": table[:40], "south": table.iloc[40:, ::-1]}
    by_study = fitted(model.fit(parts, {"south": y[40:], "north": y[:40]}), parts, None)
    assert_allclose(np.r_[by_study["north"], by_study["south"]], expected)
    assert_allclose(fitted(pickle.loads(pickle.dumps(model)), table[40:], "south"), expected[40:])


@boosted
def test_an_unmeasured_feature_is_left_out_for_that_study_alone(model):
    table, y = pd.DataFrame(X).add_prefix("g").assign(kind=np.resize(["a", "b", "c"], 80)), outcome(model)
    parts = {"north": table[:40].drop(columns=["g0", "kind"]), "south": table[40:]}
    model.set_params(similarity=0).fit(parts, {"north": y[:40], "south": y[40:]}).reselect(-1)
    for name, rows in ("north", slice(40)), ("south", slice(40, 80)):
        alone = clone(model).fit(parts[name], y[rows])
        assert_allclose(fitted(model, parts[name], name), fitted(alone, parts[name], None), atol=1e-9)
    assert np.isnan(model.summary().loc["g0", "north"]) and "not measured" in drawn(model.plot())[0]
    with pytest.raises(ValueError, match="40 rows, in columns 'g0', 'kind'"):
        model.predict(parts["north"], study="south")


@pytest.mark.parametrize("learner", ["linear", "tree"])
@pytest.mark.filterwarnings("error")
def test_constant_y_and_pure_noise_give_the_empty_model(learner):
    for y in np.full(80, 0.1), np.random.default_rng(0).standard_normal(80):
        model = IntegrativeBoosting(learner=learner, similarity=[0, 1]).fit(X, y, study=STUDY)
        assert model.index_ == 0 and not model.path_.to_frame().isna().any(axis=None)
        assert_allclose(model.predict(X[:3], study="south"), y[40:].mean())
        assert list(model.summary().index) == ["(intercept)"] and "The model is empty." in drawn(model.plot())[0]


@pytest.mark.parametrize("shape", [(30, 1), (3, 2), (6, 3000)])
def test_small_and_lopsided_shapes(model, shape):
    rows = np.r_[np.flatnonzero((DRAWN.y > 0.5) & SURVIVAL["event"])[:1], np.flatnonzero(DRAWN.y < 0.5)][: shape[0]]
    X = np.random.default_rng(0).standard_normal((len(rows), shape[1]))
    assert np.isfinite(fitted(model.fit(X, outcome(model, rows)), X, None)).all()


def test_separable_classes_stay_finite_and_warn_once():
    with pytest.warns(SaturationWarning, match="separable") as caught:
        model = IntegrativeBoosting("logistic").fit(X + 3 * (X[:, :1] > 0), X[:, 0] > 0)
    assert len(caught) == 1 and np.isfinite(model.coef_).all()


def test_survival_arrays_of_scikit_survival():
    named = SURVIVAL.set_axis(["Status", "Survival_in_days"], axis=1).to_records(index=False)
    model = IntegrativeBoosting("aft", n_steps=10)
    assert_array_equal(clone(model).fit(X, named).coef_, model.fit(X, SURVIVAL[["time", "event"]]).coef_)


def changed(column, rows, value):
    table = SURVIVAL.astype(float)
    table.loc[rows, column] = value
    return table


@pytest.mark.parametrize(
    ("arguments", "inputs", "message"),
    [
        ({"loss": "cox"}, {"y": changed("event", slice(40, 80), 0)}, "Study 'south' has no event"),
        (
            {"loss": "cox"},
            {"y": changed("event", slice(41, 80), 0).assign(event=lambda t: t.event.mask(t.index == 40, 1))},
            "'south', in a training fold, has no event",
        ),
        ({"loss": "aft"}, {"y": changed("time", [1, 2], 0)}, "Study 'north' has 2 times out of range"),
        ({"loss": "aft"}, {"y": changed("event", [1], 2)}, "true or false"),
        ({"loss": "aft"}, {"y": changed("time", [1], np.nan)}, "time has NaN or infinity in 1 row"),
        ({"loss": "aft"}, {}, "fields 'event' and 'time'"),
        ({"loss": "logistic"}, {"y": np.where(np.arange(80) < 9, "ill", "well")}, "'south' has no row of class 'ill'"),
        ({"loss": "coxph"}, {}, "Did you mean 'cox'"),
        ({"select": "hdbic_"}, {}, "Did you mean 'hdbic"),
        ({"select": "cv1se", "cv": [(np.arange(0, 80, 2), np.arange(1, 80, 2))]}, {}, "at least 2 folds"),
        ({"similarity": -1}, {}, "similarity must be"),
        ({}, {"study": np.r_[["east"], STUDY[1:]]}, "Too few rows: Study 'east'"),
        ({}, {"X": np.where(np.arange(640).reshape(80, 8) == 26, np.nan, X)}, "in column 'x2'"),
        ({}, {"sample_weight": -np.ones(80)}, "negative in 80 rows"),
        ({}, {"X": pd.DataFrame(X), "study": pd.Series(STUDY)[::-1]}, "indexes of X and study disagree"),
        ({}, {"X": pd.DataFrame({"id": [f"P{i}" for i in range(80)]})}, "'id' has 80 different values"),
        ({}, {"X": {"a": X}, "study": None}, "y must be one too"),
        ({}, {"X": {"a": X, "b": X[:, :2]}, "y": {"a": DRAWN.y, "b": DRAWN.y}, "study": None}, "must all be frames"),
        ({"learner": "tree"}, {"X": np.zeros((5001, 1)), "y": np.zeros(5001), "study": None}, "at most 5,000 rows"),
    ],
)
def test_bad_input_is_named(arguments, inputs, message):
    with pytest.raises(ValueError, match=message):
        IntegrativeBoosting(**arguments).fit(**{"X": X, "y": DRAWN.y, "study": STUDY} | inputs)


def test_new_rows_must_name_a_known_study_and_level(model):
    table = table_with_levels()
    model.fit(table, outcome(model), study=STUDY)
    for rows, study, message in (
        (table, None, "give study="),
        (table, "nroth", "Did you mean 'north'"),
        (table.assign(kind="z"), "north", "'kind' has 'z'"),
    ):
        with pytest.raises(ValueError, match=message):
            model.predict(rows, study=study)


@pytest.mark.parametrize("model", [IntegrativeBoosting(similarity=0), IntegrativeMCP(cv=3)], ids=repr, indirect=True)
def test_names_are_shown_as_typed(model):
    table = pd.DataFrame(X[:, :6], columns=ODD_NAMES)
    model.fit(table, table.sum(axis=1) + DRAWN.y / 9, study=np.repeat(["<i>", "a.b"], 40))
    assert {*ODD_NAMES, "<i>", "a.b"} <= drawn(model.plot())[0]
    assert {*ODD_NAMES, "<i>"} <= {cell.text for cell in ElementTree.fromstring(model._repr_html_()).iter("th")}


def test_grid_search():
    search = GridSearchCV(IntegrativeBoosting(n_steps=60), {"learning_rate": [0.01, 0.3]}, cv=3, error_score="raise")
    assert search.fit(X[:40], DRAWN.y[:40]).best_params_ == {"learning_rate": 0.3}


@boosted
def test_a_large_study_read_in_place_is_the_same(model, monkeypatch):
    copied = clone(model).set_params(cv=3).fit(X, outcome(model), np.linspace(0, 3, 80), study=STUDY)
    monkeypatch.setattr("penalpath.data.in_place.LARGE_ENTRIES", 0)
    model.set_params(cv=3).fit(X, outcome(model), np.linspace(0, 3, 80), study=STUDY)
    assert_allclose(fitted(model, X), fitted(copied, X), atol=1e-9)
    assert_allclose(model.cv_.mean, copied.cv_.mean)


def test_a_long_study_is_not_copied():
    X = np.random.default_rng(0).standard_normal((50_000, 40))
    tracemalloc.start()
    IntegrativeBoosting(n_steps=30).fit(X, X[:, 0] + X[::-1, 1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes


def test_ctrl_c_stops_a_fit_and_keeps_the_last_one(model):
    kept, split = model.fit(X, outcome(model), study=STUDY).coef_, (np.arange(5, 75), np.r_[:5, 75:80])
    with interrupted():
        model.set_params(cv=[split] * 3000).fit(X, outcome(model), study=STUDY)
    assert model.coef_ is kept


@settings(max_examples=5, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 10**6))
def test_the_order_shift_and_scale_of_rows_and_columns(model, seed):
    rng = np.random.default_rng(seed)
    plain, rows, columns = X + rng.normal(0, 0.5, X.shape), rng.permutation(80), rng.permutation(8)
    moved = ((plain + rng.normal(0, 10, 8)) * 10 ** rng.uniform(-4, 4, 8))[:, columns]
    other = clone(model).fit(moved[rows], outcome(model, rows), study=STUDY[rows])
    model.fit(plain, outcome(model), study=STUDY)
    # Two features may split the weighted rows alike, and the first wins. Under AFT censored rows have no weight.
    weighted = SURVIVAL["event"] | (model.loss != "aft")
    assert_allclose(fitted(other, moved)[weighted], fitted(model, plain)[weighted], atol=1e-6)


def test_levels_in_another_order_and_in_one_fold(model):
    table = table_with_levels()
    table.loc[0, "kind"] = "rare"
    expected = fitted(model.set_params(cv=3).fit(table, outcome(model), study=STUDY), table)
    turned = table.iloc[:, ::-1].astype({"kind": pd.CategoricalDtype(["rare", "c", "z", "b", "a"])})
    assert np.isfinite(model.cv_.mean).all()
    assert_array_equal(fitted(model, turned), expected)


def test_a_column_constant_inside_a_fold(model):
    split, scores = (np.arange(5, 75), np.r_[:5, 75:80]), []
    grid = {"lambdas": [0.3, 0.1]} if isinstance(model, IntegrativeMCP) else {}
    for held_out in 5e3, -7.0:  # with coefficient 0 it cannot reach the score
        lone = np.column_stack([X, np.r_[held_out, np.full(79, 0.1)]])
        scores.append(clone(model).set_params(cv=[split], **grid).fit(lone, outcome(model), study=STUDY).cv_.mean)
    assert_allclose(scores[0][[0, -1]], scores[1][[0, -1]])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_faulty_values_are_named_and_counted(model, bad):
    table, y = table_with_levels(), outcome(model)
    holes = table.assign(g1=table["g1"].mask(table.index < 2, bad))
    for inputs, message in (
        ({"X": holes}, "2 rows, in column 'g1'"),
        ({"sample_weight": np.r_[bad, np.ones(79)]}, "sample_weight has NaN or infinity in 1 row"),
        ({"sample_weight": np.r_[-1, np.ones(79)]}, "negative in 1 row"),
        ({"y": (SURVIVAL if y.dtype.names else pd.Series(y))[::-1]}, "indexes of X and y disagree"),
        ({"X": table.assign(id=[f"P{i}" for i in range(80)])}, "'id' has 80 different values"),
    ):
        with pytest.raises(ValueError, match=message):
            model.fit(**{"X": table, "y": y, "study": STUDY} | inputs)
    with pytest.raises(ValueError, match="2 rows, in column 'g1'"):
        model.fit(table, y, study=STUDY).predict(holes, study=STUDY)


def test_a_misspelt_rule(model):
    with pytest.raises(ValueError, match="Did you mean 'bic'"):
        model.set_params(select="bicc").fit(X, outcome(model), study=STUDY)


def test_the_empty_model_predicts_plots_and_summarizes(model):
    noise = np.random.default_rng(0).standard_normal((80, 8))
    model.fit(noise, outcome(model), study=STUDY).reselect(0)
    assert not model.coef_.any() and np.ptp(model.decision_function(noise, study="north")) == 0
    assert len(model.summary()) <= 1 and "The model is empty." in drawn(model.plot())[0]


def test_threads_give_the_serial_answer(model):
    serial = model.set_params(cv=3).fit(X, outcome(model), study=STUDY)
    fit = lambda _: clone(serial).set_params(n_jobs=2).fit(X, outcome(model), study=STUDY)  # noqa: E731
    with ThreadPoolExecutor(3) as pool:
        for other in pool.map(fit, range(3)):
            assert_array_equal(other.coef_, serial.coef_)
            assert_array_equal(other.cv_.mean, serial.cv_.mean)


def test_a_rare_class():
    y = np.where(np.isin(np.arange(80), [3, 30, 43, 70]), "ill", "well")
    model = IntegrativeBoosting("logistic", cv=5, **BOOSTING).fit(X, y, study=STUDY)
    assert np.isfinite(model.cv_.mean).all()
    y[70] = "well"
    with pytest.raises(ValueError, match="'south', in a training fold, has no row of class 'ill'"):
        model.fit(X, y, study=STUDY)


def test_a_search_that_stops_short_warns_once(model):
    short = {"lambda_min_ratio": 0.9} if isinstance(model, IntegrativeMCP) else {"n_steps": 2}
    with pytest.warns(PathEdgeWarning, match=r"Lower lambda_min_ratio|Raise n_steps") as caught:
        model.set_params(select="cv", **short).fit(X, outcome(model), study=STUDY)
    assert len(caught) == 1


@penalized
def test_given_lambdas_and_the_iteration_limit(model):
    def fit(**arguments):
        return clone(model).set_params(**arguments).fit(X, outcome(model), study=STUDY)

    assert_array_equal(fit(lambdas=[0.05, 0.2]).path_.coef, fit(lambdas=[0.2, 0.05]).path_.coef)
    assert fit(lambdas=0).coef_.all() and len(fit(lambdas=0.1).path_) == 1
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        fit(max_iter=1)


def test_a_long_wide_path_gives_a_small_chart():
    wide = simulate.study_design(n=60, p=400)
    boosting = IntegrativeBoosting(similarity=0, sparse=False, n_steps=600, learning_rate=0.5)
    for model in boosting, IntegrativeMCP(select="bic", n_lambdas=150, group_share=0.5):
        chart = model.fit(wide.X, wide.y, study=wide.study).reselect(-1).plot()
        assert np.count_nonzero(model.coef_) > 60 and max(map(len, chart.to_dict()["datasets"].values())) <= 5000


def test_mcp_by_repeated_splits():
    drawn = simulate.study_design(p=30)
    model = IntegrativeMCP("pooled", loss="aft", select="bic")
    assert (logrank_splits(model, drawn.X, drawn.survival, study=drawn.study, n_splits=3)["concordance"] > 0.7).all()
