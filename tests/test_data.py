"""Frames and moments."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from penalpath import DataWarning, GammaLasso
from penalpath.data.inputs import read_training_matrix
from penalpath.data.moments import compute_moments
from tests.support import design


def test_indicators_match_pandas():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.choice(list("zyx"), 30), "b": rng.random(30), "c": rng.choice(["u", "v"], 30)})
    matrix, layout = read_training_matrix(frame)
    assert layout.terms == ["a=x", "a=y", "a=z", "b", "c=v"]
    assert_array_equal(matrix, pd.get_dummies(frame, prefix_sep="=")[layout.terms].astype(float))


def test_polars_types():
    frame = pl.DataFrame(
        {
            "size": pl.Series(["S", "L", "M"], dtype=pl.Enum(["S", "M", "L", "XL"])),
            "kind": pl.Series(["b", "a", "b"], dtype=pl.Categorical),
            "flag": [True, False, True],
            "price": [Decimal("1.5"), Decimal("2"), Decimal("3")],
        }
    )
    matrix, layout = read_training_matrix(frame)
    assert layout.terms == ["size=S", "size=M", "size=L", "kind=b", "flag", "price"]
    assert_array_equal(matrix, [[1, 0, 0, 1, 1, 1.5], [0, 0, 1, 0, 0, 2], [0, 1, 0, 1, 1, 3]])


def test_many_levels_warn_and_go_sparse():
    frame = pd.DataFrame({"shop": pd.Categorical(np.arange(3000) % 300), "x": np.arange(3000.0)})
    with pytest.warns(DataWarning, match="'shop' has 300 levels"):
        matrix, _ = read_training_matrix(frame)
    assert sparse.issparse(matrix)
    assert_array_equal(matrix.toarray(), np.column_stack([pd.get_dummies(frame["shop"]), frame["x"]]))


def test_a_numeric_frame_is_not_copied():
    frame = pd.DataFrame(design(20, 3))
    assert np.shares_memory(read_training_matrix(frame)[0], frame.to_numpy())


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"hp": [*map(str, range(29)), "?"]}, r"'hp' holds numbers, but also '\?' \(first in row 29\)"),
        ({"day": pd.date_range("2020", periods=30)}, "'day' holds datetime"),
        ({"z": np.arange(30) * 1j}, "'z' holds complex"),
        ({"tags": [[1]] * 30}, "'tags' holds lists"),
        ({"empty": [None] * 30}, "30 rows, in column 'empty'"),
        ({"a": ["b", "c"] * 15, "a=c": np.arange(30)}, "named 'a=c'"),
    ],
)
def test_unusable_columns_are_named(columns, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read_training_matrix(pd.DataFrame(columns))


def test_other_unusable_input():
    X = design(20, 2)
    with pytest.raises(ValueError, match="more than one column named 'a'"):
        read_training_matrix(pd.DataFrame(X, columns=["a", "a"]))
    with pytest.raises(ValueError, match="NaN or infinity in 1 row"):
        read_training_matrix(np.ma.masked_equal(X, X[0, 0]))
    for scale, message in (1e200, "overflow"), (1e-200, "underflow"):
        for wide in X, np.tile(X, 60):
            with pytest.raises(ValueError, match=message):
                GammaLasso().fit(wide * scale, X[:, 0])


def assert_moments(moments, X, y, weight):
    Z = np.column_stack([X, y]).astype(np.longdouble)
    mean = weight @ Z / weight.sum()
    products = (Z - mean).T @ ((Z - mean) * weight[:, None])
    scale = np.sqrt(np.outer(products.diagonal(), products.diagonal()))
    lower = np.tril_indices(len(mean))
    assert moments.n == pytest.approx(weight.sum())
    assert_allclose(moments.mean, mean.astype(float), rtol=1e-14, atol=1e-11)
    assert (np.abs(moments.packed - products[lower]) <= 1e-6 * scale[lower]).all()


@given(
    seed=st.integers(0, 1000),
    cut=st.integers(5, 55),
    shift=st.sampled_from([0, 1e9]),
    is_sparse=st.booleans(),
)
def test_moments_add_and_subtract(seed, cut, shift, is_sparse):
    rng = np.random.default_rng(seed)
    X, y, weight = (
        design(60, 4, seed=seed) + np.array([shift, 0, 0, 0]),
        rng.random(60) + shift,
        rng.uniform(1, 5, 60),
    )
    given = sparse.csr_array(X) if is_sparse else X
    head, tail = (compute_moments(given, y[rows], weight[rows], rows) for rows in np.split(np.arange(60), [cut]))
    assert_moments(head + tail, X, y, weight)
    assert_moments(compute_moments(given, y, weight) - head, X[cut:], y[cut:], weight[cut:])


@pytest.fixture(params=["tiles", "blas"])
def either_route(request, monkeypatch):
    if request.param == "blas":
        monkeypatch.setattr("penalpath.utils.threads._BRIEF_WORK", 0)


@pytest.mark.usefixtures("either_route")
@pytest.mark.parametrize("shape", [(15_001, 41), (250, 530), (900, 290), (600, 40), (700, 40)])
@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, np.float32])
@pytest.mark.parametrize("plain", [True, False])
def test_large_dense_moments(shape, form, plain):
    X, rng = form(design(*shape)), np.random.default_rng(0)
    rows = np.arange(shape[0]) if plain else np.flatnonzero(rng.random(shape[0]) < 0.9)
    y, weight = rng.random(len(rows)), np.ones(len(rows)) if plain else rng.uniform(1, 2, len(rows))
    assert_moments(compute_moments(X, y, weight, None if plain else rows), X[rows], y, weight)


@pytest.mark.usefixtures("either_route")
@pytest.mark.filterwarnings("error")
def test_an_overflow_on_any_thread_is_one_clear_error():
    X = 1e160 * design(300, 1000)
    with pytest.raises(ValueError, match="overflow"):
        _ = compute_moments(X, np.arange(300.0), np.ones(300)).squares
