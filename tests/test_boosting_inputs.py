"""The forms that studies come in, and the inputs that trip other libraries."""

import _thread
import pickle
import threading
import tracemalloc
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, PredefinedSplit

from penalpath import IntegrativeBoosting, simulate
from tests.support import quiet_edge
from tests.test_pitfalls import FORMS
from tests.test_views import ODD_NAMES, drawn

pytestmark = quiet_edge
DRAWN = simulate.study_design(n=40, p=8, markers=[3, 3], shared=2)
X, STUDY = np.round(DRAWN.X * 1024) / 1024, np.array(["north", "south"])[DRAWN.study]
SURVIVAL = pd.DataFrame({"event": DRAWN.survival["event"], "time": np.ceil(4 * np.log1p(DRAWN.survival["time"]))})
CASES = [(loss, "linear") for loss in ("squared", "aft", "cox", "logistic")] + [("aft", "tree"), ("cox", "tree")]


@pytest.fixture(params=CASES, ids="-".join)
def model(request):
    loss, learner = request.param
    return IntegrativeBoosting(loss, learner=learner, similarity=0.3, n_steps=25, learning_rate=0.3)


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
    assert not other.coef_[:, 8:].any()


def test_a_mapping_a_column_and_labels_agree(model):
    table, y = pd.DataFrame(X).add_prefix("g"), outcome(model)
    expected = fitted(clone(model).fit(table, y, study=STUDY), table)
    labelled = table.assign(site=STUDY)
    assert_array_equal(fitted(clone(model).fit(labelled, y, study="site"), labelled, "site"), expected)
    parts = {"north": table[:40], "south": table.iloc[40:, ::-1]}
    by_study = fitted(model.fit(parts, {"south": y[40:], "north": y[:40]}), parts, None)
    assert_allclose(np.r_[by_study["north"], by_study["south"]], expected)
    assert_allclose(fitted(pickle.loads(pickle.dumps(model)), table[40:], "south"), expected[40:])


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
    with pytest.warns() as caught:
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


def test_new_rows_must_name_a_known_study_and_level():
    table = pd.DataFrame(X).add_prefix("g").assign(kind=np.resize(["a", "b"], 80))
    model = IntegrativeBoosting(similarity=0, n_steps=5).fit(table, DRAWN.y, study=STUDY)
    for given, study, message in (
        (table, None, "give study="),
        (table, "nroth", "Did you mean 'north'"),
        (table.assign(kind="z"), "north", "'kind' has 'z'"),
    ):
        with pytest.raises(ValueError, match=message):
            model.predict(given, study=study)


def test_names_are_shown_as_typed():
    table = pd.DataFrame(X[:, :6], columns=ODD_NAMES)
    model = IntegrativeBoosting(similarity=0).fit(
        table, table.sum(axis=1) + DRAWN.y / 9, study=np.repeat(["<i>", "a.b"], 40)
    )
    assert {*ODD_NAMES, "<i>", "a.b"} <= drawn(model.plot())[0]
    assert {*ODD_NAMES, "<i>"} <= {cell.text for cell in ElementTree.fromstring(model._repr_html_()).iter("th")}


def test_grid_search():
    search = GridSearchCV(IntegrativeBoosting(n_steps=60), {"learning_rate": [0.01, 0.3]}, cv=3, error_score="raise")
    assert search.fit(X[:40], DRAWN.y[:40]).best_params_ == {"learning_rate": 0.3}


def test_a_long_study_needs_no_square_matrix():
    X = np.random.default_rng(0).standard_normal((50_000, 40))
    tracemalloc.start()
    IntegrativeBoosting(n_steps=30).fit(X, X[:, 0] + X[::-1, 1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * X.nbytes


def test_ctrl_c_stops_a_fit():
    timer = threading.Timer(0.3, _thread.interrupt_main)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            IntegrativeBoosting(learner="tree", n_steps=100_000).fit(X, DRAWN.y, study=STUDY)
    finally:
        timer.cancel()
