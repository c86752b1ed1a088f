"""The user's settings of scikit-learn, joblib and Altair change no result."""

import altair as alt
import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from penalpath import GammaLasso, compare, explore
from penalpath.cli.report import report_page
from tests.estimators import data, every, frame
from tests.support import quiet_edge

pytestmark = quiet_edge
X, Y = frame(GammaLasso())
NUMBERS, GROUPS, WEIGHT = X[["age", "dose"]], np.arange(90) // 5, 1.0 + np.arange(90) % 3


def errors(X, methods, **arguments):
    result = compare(X, Y, methods, **{"cv": 3, "n_jobs": 1, "verbose": False} | arguments)
    assert not result.failures
    return result.errors


@every()
@pytest.mark.parametrize("inner", [None, GroupKFold(3)], ids=["own folds", "group folds"])
def test_routed_groups_reach_the_inner_folds_unasked(model, inner):
    (X, y), outer = data(model, 90, 4), GroupKFold(2)
    model.set_params(**{"select": "cv", "cv": inner} if inner else {})
    with config_context(enable_metadata_routing=True):
        routed = cross_validate(model, X, y, cv=outer, params={"groups": GROUPS}, return_estimator=True)["estimator"][0]
    train = next(outer.split(X, y, GROUPS))[0]
    direct = clone(model).fit(X[train], y[train], groups=GROUPS[train] if hasattr(routed, "cv_") else None)
    assert_allclose(routed.coef_, direct.coef_)


@pytest.mark.parametrize("is_nested", [False, True])
@pytest.mark.parametrize("is_requested", [False, True])
def test_compare_gives_weights_and_groups_to_a_pipeline_under_routing(is_nested, is_requested):
    scaler, last = StandardScaler(), GammaLasso(select="cv", cv=3)
    arguments = {"sample_weight": WEIGHT, "groups": GROUPS}
    expected = errors(NUMBERS, {"model": last}, **arguments)
    with config_context(enable_metadata_routing=True):
        if is_requested:
            scaler.set_fit_request(sample_weight=False), last.set_fit_request(sample_weight=True)
        pipeline = make_pipeline(scaler, make_pipeline(last) if is_nested else last)
        assert_frame_equal(errors(NUMBERS, {"model": pipeline}, **arguments), expected)


@pytest.mark.parametrize("backend", ["threading", "multiprocessing", "loky"])
@pytest.mark.usefixtures("own_worker_processes")
def test_every_backend_gives_the_serial_result_under_the_callers_settings(backend):
    by_name = {
        "model": make_pipeline(StandardScaler(), make_column_transformer(("passthrough", ["age"])), GammaLasso())
    }

    def run(n_jobs):
        return errors(NUMBERS, by_name, n_jobs=n_jobs), GammaLasso(cv=3, n_jobs=n_jobs).fit(X, Y).cv_.mean

    with config_context(transform_output="pandas"):
        serial = run(1)
        with joblib.parallel_config(backend=backend):
            for found in run(None), run(2):
                assert_frame_equal(found[0], serial[0])
                assert_allclose(found[1], serial[1])


@pytest.mark.parametrize("transformer", ["vegafusion", "json"])
def test_explorers_and_reports_under_any_data_transformer(transformer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result, expected = compare(X, Y, "lasso", cv=2, verbose=False), explore.paths(X, Y, gamma=0)._results.spec
    with alt.data_transformers.enable(transformer):
        assert explore.paths(X, Y, gamma=0)._results.spec == expected
        assert "Coefficient paths" in report_page(result, "Flats", [])
        assert alt.data_transformers.active == transformer
    assert not list(tmp_path.iterdir())
