"""SelectNonzero, alone and in pipelines."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn import config_context
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Lasso
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from penalpath import BOSS, DataWarning, GammaLasso, GammaLassoClassifier, SelectNonzero, TunedRidge

RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "town": RNG.choice(["Bath", "Ely", "York"], 300),
        "noise": RNG.standard_normal(300),
        "area": 1e6 * RNG.standard_normal(300),
        "colour": pd.Categorical(RNG.choice(["red", "blue", "green"], 300)),
    }
)
Y = 3 * (X["town"] == "York") + X["area"] / 1e6 + RNG.standard_normal(300)


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([SelectNonzero()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("form", [pd.DataFrame, pl.from_pandas, pa.table])
def test_whole_columns_are_kept_in_the_frames_own_kind(form):
    selector = SelectNonzero(BOSS(select="bic")).fit(form(X), Y.to_numpy())
    assert list(selector.get_support()) == [True, False, True, False]
    assert list(selector.get_feature_names_out()) == ["town", "area"]
    assert selector.transform(form(X[X.columns[::-1]])).equals(form(X[["town", "area"]]))
    with pytest.raises(ValueError, match="lacks 'noise'"):
        selector.transform(form(X.drop(columns="noise")))


def test_in_a_pipeline():
    pipeline = make_pipeline(SelectNonzero(BOSS(select="bic")), TunedRidge()).fit(X, Y)
    assert_allclose(pipeline[-1].coef_, TunedRidge().fit(X[["town", "area"]], Y).coef_)
    assert_frame_equal(pipeline[0].set_output(transform="pandas").transform(X), X[["town", "area"]])


def test_the_default_follows_the_response_and_gets_the_weights():
    assert type(SelectNonzero().fit(X, np.where(Y > 1, "dear", "cheap")).estimator_) is GammaLassoClassifier
    weight = np.arange(300) % 3
    assert_allclose(
        SelectNonzero().fit(X, Y, sample_weight=weight).estimator_.coef_, GammaLasso().fit(X, Y, weight).coef_
    )


def test_other_libraries_models_and_sparse_input():
    numbers = sparse.csr_array(X[["noise", "area"]] / [1, 1e6])
    assert (SelectNonzero(Lasso(0.5)).fit_transform(numbers, Y) != numbers[:, [1]]).nnz == 0
    with pytest.raises(TypeError, match="RandomForestRegressor has no coef_"):
        SelectNonzero(RandomForestRegressor(2)).fit(numbers, Y)


def test_an_empty_model_is_told():
    with pytest.warns(DataWarning, match="no column is selected"):
        assert SelectNonzero().fit_transform(X, np.ones(300)).shape == (300, 0)


def test_routed_groups_and_weights_reach_the_estimator():
    groups, weight, model = np.arange(300) // 10, np.arange(300) % 3, GammaLasso(select="cv", cv=3)
    with config_context(enable_metadata_routing=True):
        steps = (
            SelectNonzero(model.set_fit_request(sample_weight=True)),
            TunedRidge().set_fit_request(sample_weight=False),
        )
        pipeline = make_pipeline(*steps).fit(X, Y, groups=groups, sample_weight=weight)
    assert_allclose(pipeline[0].estimator_.cv_.mean, model.fit(X, Y, weight, groups=groups).cv_.mean)


def test_a_stored_index_a_record_batch_and_dask():
    selector, moved = SelectNonzero(BOSS(select="bic")).fit(X, Y), X.set_axis(np.arange(300) ** 2)
    for table in pa.table(moved), pa.RecordBatch.from_pandas(moved):
        assert selector.transform(table).column_names == ["town", "area"]
    assert list(selector.transform(dd.from_pandas(X, 2)).columns) == ["town", "area"]
