"""The loops that are written with vector instructions, against NumPy, at every length of a last partial vector."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from penalpath.data.rounding import narrow_ranges
from penalpath.data.sample import Sample
from penalpath.data.tiles import PANEL, add_block_products, block_height, tile_buffer
from penalpath.solver.hessian import StoredHessian
from penalpath.solver.linalg import subtract_rows, subtract_symmetric, subtract_transposed
from penalpath.solver.matrices.dense import DenseMatrix
from penalpath.solver.matrices.screened import ScreenedMatrix
from penalpath.solver.matrices.sparse import SparseMatrix
from penalpath.solver.penalties.bounded import BoundedElasticNet, Bounds
from penalpath.solver.penalties.elastic_net import ElasticNet
from penalpath.solver.state import Iterate, WorkingSet
from penalpath.utils.threads import single_threaded


@pytest.mark.parametrize("size", [*range(14), 101])
def test_products_with_a_packed_matrix(size):
    rng = np.random.default_rng(size)
    lower, start = np.tril(rng.standard_normal((size, size))), rng.standard_normal(size)
    packed, vector = lower[np.tril_indices(size)], rng.standard_normal(size) * (rng.random(size) < 0.5)
    subtract_symmetric(packed, 0, vector, out := start.copy())
    assert_allclose(out, start - (lower + np.tril(lower, -1).T) @ vector, atol=1e-12)
    for top in range(size):
        for bottom in range(top, min(top + 10, size + 1)):
            block, expected = lower[top:bottom, :top], start.copy()
            expected[top:bottom] -= block @ vector[:top]
            expected[:top] -= vector[top:bottom] @ block
            subtract_rows(packed, top, bottom, vector[:top], out := start.copy())
            subtract_transposed(packed, top, bottom, vector, out[:top])
            assert_allclose(out, expected, atol=1e-12)


@pytest.mark.parametrize("size", [*range(1, 10), 450, 451, 1000, 1001, 1024, 1027])
@pytest.mark.parametrize("by_fours", [True, False])
def test_a_sweep_is_one_coordinate_after_another(size, by_fours):
    rng = np.random.default_rng(size)
    Z, (l1, l2) = rng.standard_normal((size + 5, size)), rng.uniform(0, 5, (2, size)) * (rng.random((2, size)) < 0.7)
    Z[:, size // 2] = 0
    penalty = ElasticNet.fixed(l1, l2) if by_fours else BoundedElasticNet.fixed(l1, l2, Bounds.none(size))
    H, hessian = Z.T @ Z, StoredHessian(penalty.working)
    hessian.reserve(size)
    hessian.packed = H[np.tril_indices(size)]
    hessian.note_rows(0)
    beta, gradient, move = rng.standard_normal(size) / size, rng.standard_normal(size + 5) @ Z, np.empty(size)
    for _ in range(2):
        start, expected, pull = beta.copy(), beta.copy(), gradient.copy()
        for j, curvature in enumerate(H.diagonal() + l2):
            target = pull[j] + H[j, j] * start[j]
            expected[j] = np.sign(target) * max(abs(target) - l1[j], 0) / (curvature or 1)
            pull -= H[j] * (expected[j] - start[j])
        gain = hessian.sweep(penalty, beta, gradient, move)
        assert_allclose([beta, gradient, move], [expected, pull, expected - start], atol=1e-9)
        assert_allclose(gain, (H.diagonal() + l2) @ move**2 / 2)
        hessian.subtract_product(beta, pull)
        assert_allclose(pull, gradient - H @ beta, atol=1e-9)


@pytest.mark.parametrize("columns", [*range(1, 10), 203])
def test_violators_are_those_above_their_threshold(columns):
    rng, point = np.random.default_rng(columns), Iterate(columns)
    for _ in range(20):
        threshold = rng.choice([0, 1, 1, 2, np.inf], columns)
        point.gradient[:] = rng.choice([0, 0, 0, 2, -2, 3, -5, np.nan], columns)
        penalty = ElasticNet(WorkingSet(), threshold, np.zeros(columns), np.zeros(columns))
        penalty.strength = 2.0
        count = penalty.find_violators(point, 1.0)
        assert_array_equal(penalty.violators[:count], np.flatnonzero(np.abs(point.gradient) > 2 * threshold))


@pytest.mark.parametrize("rows", [4, 16, 18, 250, 3000])
def test_the_screen_misses_no_column_whose_rounding_errors_all_agree(rows):
    """Every entry of the columns and of the residual is ±c, so all are rounded the same way."""
    rng, p = np.random.default_rng(rows), 1003
    residual = np.resize([1.0, -1.0], rows)
    X = residual[:, None] * rng.choice([1.0, -1.0], (rows, p), p=[0.98, 0.02])
    exact, found = X.T @ residual, np.empty(p)
    # The first columns beat their thresholds by a hair, and the rest fall far short of theirs.
    threshold = np.where(np.arange(p) < 50, 1 - 1e-12, 50.0) * np.abs(exact) + 1e-13
    matrix = ScreenedMatrix(Sample.of(X, residual), False, WorkingSet())
    for _ in range(3):  # a full scan, and then from the old residuals
        matrix.gradient(residual, ElasticNet.fixed(threshold, np.zeros(p)), found)
        assert_array_equal(found[:50], exact[:50])
        assert_allclose(found, exact, atol=2e-3 * rows)


@pytest.mark.parametrize("size", [0.0, 1e-200, 1e200, np.inf, np.nan])
def test_an_extreme_residual_does_not_spoil_the_screen(size):
    rng = np.random.default_rng(0)
    X, residual, found = rng.standard_normal((50, 2000)), rng.standard_normal(50), np.empty(2000)
    matrix = ScreenedMatrix(Sample.of(X, residual), False, WorkingSet())
    penalty = ElasticNet.fixed(np.full(2000, 15.0), np.zeros(2000))
    penalty.needs_every_gradient = True
    for scale in 1, size, -1:
        matrix.gradient(scale * residual, penalty, found)
    assert_allclose(found, -residual @ X, atol=0.01)


@pytest.mark.parametrize(("rows", "density"), [(9, 0.6), (60, 0.2), (9000, 0.7)])  # the last is shared among threads
def test_products_with_a_sparse_matrix(rows, density):
    rng, p = np.random.default_rng(rows), 90
    X = sparse.random_array((rows, p), density=density, rng=rng).toarray()
    X[:, [0, 40, -1]], X[[0, -1]] = 0, 0
    weight, beta, columns = rng.uniform(1, 2, rows), rng.standard_normal(p), rng.permutation(p)
    means = weight @ X[:, columns] / weight.sum()

    def products():
        matrix = SparseMatrix(Sample.of(sparse.csc_array(X), weight), False, WorkingSet.of(columns))
        gradient, eta, packed = np.empty(p), np.zeros(rows), np.empty(p * (p + 1) // 2)
        matrix.add_columns(0)
        matrix.gradient(weight, ElasticNet.fixed(np.ones(p), np.zeros(p)), gradient)
        matrix.multiply(beta, eta)
        matrix.cross_products(0, weight, means, weight.sum(), packed)
        return np.concatenate([gradient, eta, packed])

    covariance = np.cov(X[:, columns].T, aweights=weight, ddof=0)[np.tril_indices(p)] * weight.sum()
    assert_allclose(shared := products(), np.concatenate([weight @ X, X[:, columns] @ beta, covariance]), atol=1e-9)
    with single_threaded():
        assert_array_equal(products(), shared)


@pytest.mark.parametrize("terms", [5, 16, 17, 200])  # probed in Python, or by NumPy
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_terms_that_vary_only_by_rounding_are_found(terms, dtype):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((90, terms)).astype(dtype)
    X[:, 0], X[:, 1], X[:, 2], X[:, 3] = rng.choice([1, 1 - 2**-24], 90), -7, 0, np.arange(90) != 5
    assert narrow_ranges(X) == {0: (1 - 2**-24, 1), 1: (-7, -7)}


@pytest.mark.parametrize("rows", [1, 7, 8, 9, 100])
@pytest.mark.parametrize("size", [*range(1, 18), PANEL + 5])
def test_products_in_tiles(rows, size):
    Z, height = np.random.default_rng(size).standard_normal((size, rows)), block_height(rows)
    columns, packed = tile_buffer(size, height), np.ones(size * (size + 1) // 2)
    columns.reshape(-1, height)[:size, :rows] = Z
    add_block_products(columns, size, height, packed)
    assert_allclose(packed, 1 + (Z @ Z.T)[np.tril_indices(size)], atol=1e-12)


@pytest.mark.parametrize("shape", [(9, 6), (1, 6), (9, 1)])
@pytest.mark.parametrize("form", [np.ascontiguousarray, np.asfortranarray, np.flip, np.float32])
def test_the_columns_of_a_fold(shape, form):
    rng = np.random.default_rng(0)
    X, rows = form(rng.standard_normal(shape)), rng.integers(shape[0], size=5, dtype=np.int32)
    X.flags.writeable = False
    fold = Sample.of(X, np.zeros(shape[0])).take(rows)
    for which in slice(None), slice(2, 100), slice(3, 3), rng.integers(shape[1], size=4):
        assert_array_equal(fold.columns(which), X[rows][:, which].T.astype(float), strict=True)


@pytest.mark.parametrize("size", [1, 2, 9, 900])
def test_a_hessian_in_parts_covers_every_entry(size):
    X, weight = np.random.default_rng(size).standard_normal((20, size)), np.ones(20)
    matrix = DenseMatrix(Sample.of(X, weight), False, WorkingSet.of(np.arange(size)))
    matrix._cross_products_in_threads(0, weight, np.zeros(size), packed := np.zeros(size * (size + 1) // 2))
    assert_allclose(packed, (X.T @ X)[np.tril_indices(size)], atol=1e-12)
