"""Data in blocks gives the fit in memory. The Dask tests run on a cluster of worker processes."""

import os
import pickle
import tracemalloc

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.model_selection import KFold, PredefinedSplit

from docs.studies.runner import Study, cells
from penalpath import (
    BOSS,
    MCP,
    PACS,
    AdaptiveLasso,
    BestSubset,
    DataWarning,
    ForwardStepwise,
    GammaLasso,
    GammaLassoClassifier,
    IntegrativeBoosting,
    PACSClassifier,
    RelaxedLasso,
    SaturationWarning,
    TunedRidge,
    compare,
)
from penalpath.distributed.blocks import LazyBlocks
from tests.estimators import set_if_taken
from tests.support import assert_same_path, design, lasso_for, quiet_edge, response

pytestmark = [quiet_edge, pytest.mark.xdist_group("cluster")]
CHUNKS = (0, 250, 1, 0, 349, 300, 0)
GAUSSIAN = [
    GammaLasso(),
    GammaLasso([1, 5], l1_ratio=0.7, free=[4]),
    TunedRidge(select="gmpml"),
    BOSS(),
    ForwardStepwise(select="bic"),
    BestSubset(select="bic"),
    PACS(),
    AdaptiveLasso(select="bic"),
    RelaxedLasso(select="bic"),
    MCP(0.3, select="bic"),
]
every_gaussian = pytest.mark.parametrize("model", GAUSSIAN, ids=repr)


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def on_cluster(client):
    with client.as_current(), dask.config.set(scheduler="distributed"):
        yield client


@pytest.fixture
def passes(monkeypatch):
    """A list that grows by one with each pass."""
    made, total = [], LazyBlocks.total
    monkeypatch.setattr(LazyBlocks, "total", lambda *arguments: made.append(1) or total(*arguments))
    return made


def hard(family="gaussian", p=8):
    """A column near 1e9, a constant one, and weights that drop some rows."""
    X = np.round(design(900, p) * 1024) / 1024
    y = response(X, family)
    X[:, 1] += 1e9
    X[:, -1] = 0.1
    return X, y, np.random.default_rng(0).integers(0, 4, 900) * 1.0


def lazy(X):
    return da.from_array(X, (CHUNKS, 3)[: X.ndim])


def assert_same_fit(streamed, held):
    if not isinstance(held, TunedRidge):  # in memory, its grid also holds the choice of leave-one-out
        assert_same_path(streamed, held)
    assert_allclose(streamed.coef_, held.coef_, rtol=0, atol=1e-6 * np.abs(held.coef_).max())


@every_gaussian
def test_gaussian_fits_and_their_folds_take_one_pass(on_cluster, passes, model):
    (X, y, weight), folds = hard(), PredefinedSplit(np.arange(900) % 5 - 1)
    model = clone(model).set_params(cv=folds)
    streamed, held = clone(model).fit(lazy(X), da.from_array(y, 111), lazy(weight)), model.fit(X, y, weight)
    assert len(passes) == 1
    assert_same_fit(streamed, held)
    assert np.isclose(streamed.cv_.mean[streamed.index_], held.cv_.mean[held.index_], rtol=1e-6)
    assert np.isclose(streamed.path_.criterion("bic")[streamed.index_], held.path_.criterion("bic")[held.index_])
    assert_allclose(streamed.reselect("cv").coef_, held.reselect("cv").coef_, atol=1e-5)
    assert len(pickle.dumps(streamed)) < 1.2 * len(pickle.dumps(held))


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize(
    "arguments",
    [{}, {"gamma": 3}, {"gamma": 1, "l1_ratio": 0.6, "free": [2]}, {"lambdas": [0.1, 0], "standardize": False}],
    ids=str,
)
def test_likelihoods_take_few_passes(passes, family, arguments):
    X, y, weight = hard(family, 12)
    offset, model = np.sin(np.arange(900)) / 2, lasso_for(family, tol=1e-15, n_lambdas=40, **arguments)
    set_if_taken(model, lambda_min_ratio=0.01, dispersion=1)  # one path: neither a first fit nor a longer grid
    streamed = clone(model).fit(lazy(X), lazy(y), weight, offset=lazy(offset))
    assert len(passes) <= 25
    assert_same_path(streamed, model.fit(X, y, weight, offset=offset), 1e-6)


@pytest.mark.parametrize(("family", "gamma", "paths"), [("binomial", 0, 2), ("poisson", 0, 2), ("poisson", 3, 4)])
def test_a_longer_grid_and_a_dispersion_are_those_found_in_memory(passes, family, gamma, paths):
    X, y, weight = hard(family, 12)
    offset, model = np.sin(np.arange(900)) / 2, lasso_for(family, gamma=gamma, tol=1e-15, n_lambdas=40)
    streamed = clone(model).fit(lazy(X), lazy(y), weight, offset=lazy(offset))
    assert len(passes) <= 15 * paths and streamed.path_.grid[-1] < 0.005 * streamed.path_.grid[0]
    assert_same_path(streamed, model.fit(X, y, weight, offset=offset), 1e-6)
    assert streamed.dispersion_ == pytest.approx(model.dispersion_, rel=1e-6)


def test_counts_with_a_heavy_tail_converge(passes):
    rng = np.random.default_rng(0)
    X = rng.lognormal(0, 0.8, (900, 6)) * rng.lognormal(0, 0.5, (900, 1))
    y, model = rng.poisson(1000 * X[:, :2].sum(axis=1)), GammaLasso(family="poisson", lambda_min_ratio=1e-3, tol=1e-12)
    streamed = clone(model).fit(lazy(X), lazy(y))
    assert len(passes) <= 35
    assert_same_path(streamed, model.fit(X, y), 1e-3)


def test_the_default_tolerance_and_folds_of_a_likelihood(passes):
    X, folds = design(900, 30), PredefinedSplit(np.arange(900) % 3)
    y, model = np.where(response(X, "binomial"), "ill", "well"), GammaLassoClassifier(fit_intercept=False)
    clone(model).fit(lazy(X), lazy(y))
    assert len(passes) <= 12
    streamed, held = (
        clone(model).set_params(cv=folds).fit(lazy(X), lazy(y)),
        model.set_params(cv=folds, tol=1e-14).fit(X, y),
    )
    assert_same_path(streamed, held, 2e-3)
    assert_allclose(streamed.cv_.mean, held.cv_.mean, rtol=1e-3)
    assert list(streamed.classes_) == ["ill", "well"]


def test_separable_classes_end_the_path():
    X = design(900, 3)
    with pytest.warns(SaturationWarning, match="separable") as caught:
        model = GammaLassoClassifier(lambda_min_ratio=1e-9, n_lambdas=20).fit(lazy(np.sign(X)), lazy(X[:, 0] > 0))
    assert len(caught) == 1 and 3 < len(model.path_) < 20 and model.score(np.sign(X), X[:, 0] > 0) == 1


def towns():
    X = design(900, 3)
    frame = pd.DataFrame(X, columns=["a", "b", "c"]).assign(
        town=np.repeat(["York", "Ely", "Bath"], 300), lift=np.resize(["n", "y"], 900)
    )
    return frame.assign(price=response(X) + (frame["town"] == "Ely"), weight=np.linspace(1e-3, 2e-3, 900))


@pytest.mark.parametrize("model", [GammaLasso(), BOSS(), TunedRidge(), PACS()], ids=repr)
def test_a_parquet_folder_with_text_and_an_empty_partition(on_cluster, passes, tmp_path, model):
    frame = towns().astype({"lift": "category"})
    for k, rows in enumerate([slice(0, 100), slice(100, 100), slice(100, 620), slice(620, 900)]):
        frame[rows].to_parquet(tmp_path / f"part.{k}.parquet", index=False)
    table, columns = dd.read_parquet(tmp_path), ["a", "b", "c", "town", "lift"]
    streamed = clone(model).fit(table[columns], table["price"], table["weight"])
    held = model.fit(frame[columns], frame["price"], frame["weight"])
    assert len(passes) == 2 and streamed.path_.terms == held.path_.terms
    predicted = streamed.predict(table[columns])
    assert isinstance(predicted, dd.Series) and len(passes) == 2
    assert_allclose(table.assign(fit=predicted).compute()["fit"], held.predict(frame[columns]), atol=1e-5)
    assert np.isclose(streamed.score(table[columns], table["price"]), held.score(frame[columns], frame["price"]))


def test_known_categories_need_no_survey_and_predictions_keep_the_index(passes):
    frame = towns().astype({"town": "category", "lift": "category"}).set_axis(range(1000, 1900))
    table = dd.from_pandas(frame, 4)
    model = GammaLasso().fit(table[["a", "town"]], table["price"])
    assert len(passes) == 1
    assert_allclose(
        table.assign(fit=model.predict(table[["town", "a"]])).compute()["fit"], model.predict(frame[["a", "town"]])
    )
    model = GammaLassoClassifier().fit(table[["a", "b"]], (frame["price"] > 2).to_numpy())
    chances = model.predict_proba(table[["a", "b"]]).compute()
    assert_frame_equal(chances, pd.DataFrame(model.predict_proba(frame[["a", "b"]]), frame.index, [False, True]))


def test_lazy_predictions_of_arrays():
    X = design(900, 5)
    y, labels = response(X, "poisson"), np.where(response(X, "binomial"), "ill", "well")
    counts, classes = GammaLasso(family="poisson").fit(X, y, offset=X[:, 4]), GammaLassoClassifier().fit(X, labels)
    predicted, expected = counts.predict(lazy(X), offset=lazy(X[:, 4])), counts.predict(X, offset=X[:, 4])
    counts.reselect(0)
    assert isinstance(predicted, da.Array) and predicted.shape == (900,)
    assert_allclose(predicted.compute(), expected)
    assert_array_equal(classes.predict(lazy(X)).compute(), classes.predict(X))
    assert_allclose(classes.predict_proba(lazy(X)[lazy(y) > 1]).compute(), classes.predict_proba(X[y > 1]))
    assert np.isclose(classes.score(lazy(X), lazy(labels), y + 1), classes.score(X, labels, y + 1))
    with pytest.raises(ValueError, match="has 4 features"):
        classes.predict(lazy(X[:, :4]))


def test_a_count_of_folds_and_groups(passes):
    X = design(900, 8)
    y, held = response(X), GammaLasso(cv=10).fit(X, response(X))
    first, again, other = (GammaLasso(cv=10, random_state=seed).fit(lazy(X), lazy(y)).cv_.mean for seed in (0, 0, 1))
    assert (first == again).all() and (first != other).any() and (np.abs(first - held.cv_.mean) < held.cv_.se).all()
    assert TunedRidge(select="hyper").fit(lazy(X), lazy(y)).r2_ == pytest.approx(
        TunedRidge(select="hyper").fit(X, y).r2_, abs=0.02
    )
    assert len(passes) == 4
    rng, groups = np.random.default_rng(0), np.arange(900) % 30
    X, y = rng.standard_normal((30, 40))[groups], rng.standard_normal(30)[groups]  # copies of pure noise
    leaky, sound = (
        GammaLasso(cv=5).fit(lazy(X), lazy(y), **more).cv_.mean.min() for more in ({}, {"groups": lazy(groups)})
    )
    assert leaky < 0.1 * y.var() and sound > 0.5 * y.var()


@pytest.mark.parametrize("model", [BOSS(), GammaLasso(family="poisson", n_lambdas=10)], ids=repr)
def test_a_worker_that_dies_changes_nothing(on_cluster, tmp_path, model):
    X, mark = design(900, 5), tmp_path / "died"
    y = response(X, "poisson")

    def die_once(block):
        if len(block) == 300 and not mark.exists():
            mark.touch()
            os._exit(1)
        return block

    shaken = clone(model).fit(lazy(X).rechunk({1: -1}).map_blocks(die_once, meta=X[:0]), lazy(y))
    assert mark.exists()
    assert_same_path(shaken, model.fit(lazy(X), lazy(y)), tolerance=0)
    on_cluster.wait_for_workers(2, timeout=60)


def test_faults_in_any_block_give_the_usual_errors(on_cluster):
    X = design(900, 5)
    y, holes = response(X), X.copy()
    holes[[3, 700], 1], holes[700, 4] = np.nan, np.inf
    for arguments, message in [
        ((holes, y), "X has NaN or infinity in 2 rows, in columns 'x1', 'x4'"),
        ((X, holes[:, 1]), "y has NaN or infinity in 2 rows"),
        ((X, y, np.r_[-1, np.ones(898), -1]), "sample_weight is negative in 2 rows"),
    ]:
        for form in lazy, np.asarray:
            with pytest.raises(ValueError, match=message):
                GammaLasso().fit(*map(form, arguments))


def unreadable(columns):
    return da.from_delayed(dask.delayed(lambda: 1 / 0)(), (10**9, columns), float)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X, y: GammaLasso().fit(unreadable(5001), 0), "at most 5,000 terms.*5,001"),
        (lambda X, y: BOSS(cv=10).fit(unreadable(4000), 0), "at most 3,162 terms with 10 folds"),
        (lambda X, y: TunedRidge(select="loo").fit(unreadable(5), 0), "'loo' needs each row again"),
        (lambda X, y: BestSubset().fit(unreadable(41), 0), "at most 40"),
        (lambda X, y: PACS().fit(unreadable(2001), 0), "at most 2,000 terms"),
        (lambda X, y: TunedRidge().fit(X, y).reselect("loo"), "'loo' needs each row again"),
        (lambda X, y: GammaLasso(cv=KFold()).fit(X, y), "fold count or a PredefinedSplit"),
        (lambda X, y: GammaLasso().fit(X, y[1:]), "each of X's 900 rows"),
        (lambda X, y: GammaLasso().fit(X, y, 0 * y), "Too few rows"),
        (lambda X, y: GammaLasso(family="poisson").fit(X, y), "Poisson response is a count"),
        (lambda X, y: GammaLassoClassifier().fit(X, y.round()), "Only binary"),
        (lambda X, y: PACSClassifier().fit(X, y > 2), "needs X in memory"),
        (lambda X, y: IntegrativeBoosting().fit(X, y), "need X in memory"),
        (lambda X, y: compare(X, y), "needs X in memory"),
        (
            lambda X, y: BOSS().fit(dd.from_pandas(pd.DataFrame({"id": [f"P{i}" for i in range(900)]}), 3), y),
            "like an identifier",
        ),
        (
            lambda X, y: BOSS().fit(
                dd.from_pandas(towns()[["a"]], 3), dd.from_pandas(towns()["b"].set_axis(range(1, 901)), 3)
            ),
            "indexes of X and y",
        ),
    ],
)
def test_what_cannot_be_done_is_said(call, message):
    X = design(900, 5)
    with pytest.raises(ValueError, match=message):
        call(lazy(X), lazy(response(X)))


@every_gaussian
def test_chunks_give_the_fit_on_them_all(model):
    (X, y, weight), chunked = hard(), clone(model)
    for rows in np.split(np.arange(900), [1, 1, 30, 400]):
        chunked.partial_fit(X[rows], y[rows], weight[rows] + 1)
    assert_same_fit(chunked, clone(model).fit(X, y, weight + 1))


@pytest.mark.parametrize("model", [BOSS(), TunedRidge(), GammaLasso(cv=3)], ids=repr)
def test_a_row_at_a_time_from_fewer_rows_than_columns(model):
    X, chunked = design(40, 12), clone(model)
    y = response(X)
    for row in range(40):
        assert hasattr(chunked.partial_fit(X[[row]], y[[row]]), "coef_") == (row >= 2) or model.cv
    assert_same_fit(chunked, clone(model).fit(X, y))


def test_chunks_of_frames_with_folds_and_a_bad_chunk():
    frame = towns().astype({"town": "category"})
    X, y, model = frame[["a", "b", "town", "lift"]], frame["price"], GammaLasso(select="cv")
    for rows in np.split(np.arange(900), 3):
        with pytest.raises(ValueError, match="300 rows, in column 'a'"):
            model.partial_fit(X.iloc[rows].assign(a=np.nan), y.iloc[rows])
        model = pickle.loads(pickle.dumps(model.partial_fit(X.iloc[rows], y.iloc[rows])))
    assert_same_path(model.reselect("bic"), GammaLasso(select="bic", lambdas=model.path_.grid).fit(X, y))
    with pytest.warns(DataWarning, match="starts a new model"):
        model.fit(X, y).partial_fit(X, y)
    assert not hasattr(GammaLasso(family="poisson"), "partial_fit")


def test_a_memory_map_is_fitted_in_bounded_memory(tmp_path):
    peaks = []
    for n in 1_000_000, 3_000_000:
        X, y = (
            np.lib.format.open_memmap(tmp_path / f"{name}{n}.npy", "w+", np.float32, shape)
            for name, shape in (("X", (n, 3)), ("y", (n,)))
        )
        X[:] = np.random.default_rng(0).standard_normal((n, 3), np.float32)
        y[:] = X[:, 0] + np.random.default_rng(1).standard_normal(n, np.float32)
        BOSS(cv=5).fit(X, y)  # compiles
        tracemalloc.start()
        model = BOSS(cv=5).fit(X, y)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
    assert_same_path(model, BOSS().fit(np.array(X), np.array(y)))


def squared_mean(seed, n):
    return {
        ("mean", "square"): np.random.default_rng(seed).standard_normal(n).mean() ** 2,
        ("worker", "id"): os.getpid(),
    }


@pytest.mark.filterwarnings("ignore:The refitted")
def test_folds_compare_and_studies_spread_over_the_cluster(client):
    X = design(200, 8)
    y, study = response(X), Study("spread", squared_mean, cells(n=[3, 9]), 6)
    with client.as_current(), joblib.parallel_config("dask", client=client):
        folds, ranked, table = GammaLasso(cv=5).fit(X, y), compare(X, y, ["lasso", "boss"], verbose=False), study.run()
    assert_array_equal(folds.cv_.mean, GammaLasso(cv=5).fit(X, y).cv_.mean)
    assert_frame_equal(ranked.errors, compare(X, y, ["lasso", "boss"], verbose=False, n_jobs=1).errors)
    here = study.run()
    assert_frame_equal(table.query("method == 'mean'"), here.query("method == 'mean'"))
    assert (table.query("method == 'worker'")["value"] != os.getpid()).all()


def test_a_group_is_the_same_as_an_integer_and_as_a_float():
    X, groups = design(200, 4), np.arange(200) % 20
    y, scores = response(X), []
    for kind in int, float:
        model = GammaLasso(cv=4).partial_fit(X[:100], y[:100], groups=groups[:100])
        scores.append(model.partial_fit(X[100:], y[100:], groups=groups[100:].astype(kind)).cv_.mean)
    assert_array_equal(*scores)
