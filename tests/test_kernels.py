"""The loops that are written with vector instructions, against NumPy, at every length of a last partial vector."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import gammainc

from penalpath.data.moments import compute_moments
from penalpath.data.rounding import narrow_ranges
from penalpath.data.sample import Sample
from penalpath.data.tiles import PANEL, add_block_products, block_height, tile_buffer
from penalpath.lasso.gamma_cdf import gamma_cdf_total, upper_tail
from penalpath.solver.hessian import StoredHessian
from penalpath.solver.linalg import subtract_rows, subtract_symmetric, subtract_transposed
from penalpath.solver.matrices.dense import DenseMatrix
from penalpath.solver.matrices.gram import GramLoss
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


@pytest.mark.parametrize("size", [*range(1, 10), 63, 64, 65, 128, 131, 450, 451, 1027])
@pytest.mark.parametrize("is_plain", [True, False])
def test_a_sweep_is_one_coordinate_after_another(size, is_plain):
    rng = np.random.default_rng(size)
    Z, (l1, l2) = rng.standard_normal((size + 5, size)), rng.uniform(0, 5, (2, size)) * (rng.random((2, size)) < 0.7)
    Z[:, size // 2] = 0
    penalty = ElasticNet.fixed(l1, l2) if is_plain else BoundedElasticNet.fixed(l1, l2, Bounds.none(size))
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


class GrowingProblem:
    """Least squares in which the coefficients of a block move together, on more and more of the columns."""

    def __init__(self, block_sizes, scale=1.0, spread=0):
        self.rng, size = np.random.default_rng(len(block_sizes)), sum(block_sizes)
        self.sd = np.logspace(-spread, spread, size)[self.rng.permutation(size)]
        self.Z = (self.rng.standard_normal((size + 50, size)) + self.rng.standard_normal((size + 50, 1))) * self.sd
        self.Z[:, 7], self.scale, self.ends = 0, scale, np.repeat(np.cumsum(block_sizes), block_sizes)
        self.penalty = ElasticNet.fixed(3 * scale * self.sd, np.zeros(size))
        self.hessian = StoredHessian(self.penalty.working)
        self.hessian.reserve(size)

    def start(self, first, size, tolerance):
        """The Hessian, after its rows from `first` on have changed, and a gradient."""
        self.Z[:, first:] *= self.rng.uniform(0.5, 2, self.Z.shape[1] - first)
        H, self.penalty.working.size = self.Z[:, :size].T @ self.Z[:, :size], size
        self.hessian.packed, self.hessian.tolerance, self.hessian.has_rounded = (
            H[np.tril_indices(size)],
            tolerance,
            False,
        )
        self.hessian.note_rows(first)
        return H, self.scale * self.rng.standard_normal(len(self.Z)) @ self.Z[:, :size]


@pytest.mark.parametrize("block_sizes", [[1] * 900, [3] * 300, [1, 62, 2, 64, 65, 5, 150, 1] * 3], ids=len)
@pytest.mark.parametrize(("scale", "spread"), [(1.0, 0), (1e-60, 40), (1e60, 40)])
@pytest.mark.parametrize("may_round", [True, False])
def test_a_sweep_keeps_the_gradient_as_its_hessian_grows_and_changes(block_sizes, scale, spread, may_round):
    problem, first = GrowingProblem(block_sizes, scale, spread), 0
    hessian, penalty, penalty.block_end[:] = problem.hessian, problem.penalty, problem.ends
    penalty.sweeps_bands = max(block_sizes) == 1
    for position, is_renewed in (10, 0), (319, 0), (320, 0), (360, 0), (700, 0), (100, 1), (500, 0), (899, 0), (899, 1):
        size, first = problem.ends[position], 0 if is_renewed else first
        H, start = problem.start(first, size, scale**2 * may_round)
        beta, gradient, first = np.zeros(size), start.copy(), size
        hessian.sweep(penalty, beta, gradient, np.empty(size))
        assert hessian.has_rounded == (may_round and size > 320) and np.count_nonzero(beta) > size / 3
        sd = problem.sd[:size]
        accuracy = (1e-6 if hessian.has_rounded else 1e-13) * (np.abs(H) @ np.abs(beta) / sd).max()
        assert_allclose(gradient / sd, (start - H @ beta) / sd, rtol=0, atol=accuracy)


def test_a_sweep_rounds_only_near_the_optimum_and_never_for_a_newton_step():
    problem, move = GrowingProblem([1] * 400), np.empty(400)
    hessian, penalty = problem.hessian, problem.penalty
    for tolerance, has_rounded in (1e-12, False), (1e-3, True):
        H, start = problem.start(0, 400, tolerance)
        hessian.sweep(penalty, beta := np.zeros(400), gradient := start.copy(), move)
        assert hessian.has_rounded == has_rounded
    assert np.abs(gradient - (start - H @ beta)).max() > 1e-8
    penalty.linearize(beta)
    hessian.newton_cost(penalty)
    hessian.newton_step(penalty, beta, gradient, np.empty(400), move)
    assert_allclose(gradient, start - H @ beta, rtol=0, atol=1e-10)


def test_a_newton_step_frees_the_rounded_copy_and_a_smaller_one_can_follow():
    problem = GrowingProblem([1] * 900)
    hessian, penalty = problem.hessian, problem.penalty
    for size in 700, 330, 900:
        H, start = problem.start(0, size, 1.0)
        hessian.cholesky.size, move = 0, np.empty(size)
        hessian.sweep(penalty, beta := np.zeros(size), gradient := start.copy(), move)
        assert hessian.has_rounded and hessian._rounded._memory.nbytes > 2 * size**2
        assert_allclose(gradient, start - H @ beta, rtol=0, atol=1e-6 * (np.abs(H) @ np.abs(beta)).max())
        penalty.linearize(beta)
        hessian.newton_cost(penalty)
        hessian.newton_step(penalty, beta, gradient, np.empty(size), move)
        hessian.sweep(penalty, beta, gradient, move)
        assert hessian._rounded._memory.nbytes == 0


@pytest.mark.parametrize("p", [1, 2, 5, 30, 400])
def test_columns_join_a_gram_matrix_in_any_order(p):
    rng = np.random.default_rng(p)
    X, y, order = rng.standard_normal((20, p)), rng.standard_normal(20), rng.permutation(p)
    loss, centred = GramLoss(compute_moments(X, y, np.ones(20)), True, WorkingSet.of(order)), X - X.mean(axis=0)
    loss.reserve(p)
    for first, size in pairwise(np.unique([0, *rng.integers(p, size=6), p])):
        loss.working.size = size
        loss.add_columns(first)
        point = Iterate(p)
        point.beta = rng.standard_normal(size)
        loss.evaluate(point, ElasticNet.fixed(np.ones(p), np.ones(p)))
        assert_allclose(point.gradient, centred.T @ (y - centred[:, order[:size]] @ point.beta), atol=1e-9)


@pytest.mark.parametrize("shape", [*np.geomspace(1e-12, 1e10, 23), 0.5, 2, 37.3, 399.9, 400, 650])
def test_the_gamma_distribution_function(shape):
    near = shape + np.sqrt(shape) * np.linspace(-4, 4, 33)  # SciPy loses digits further out, at a large shape
    anywhere = np.r_[np.geomspace(1e-300, 1, 20), np.linspace(0, 1.2, 40)] * upper_tail(shape)
    points = np.r_[near[near > 0], anywhere]
    counts, exact = np.arange(len(points)) / len(points), gammainc(shape, points)
    one_by_one = [gamma_cdf_total(shape, point, np.ones(1), np.empty(1)) for point in points[:, None]]
    assert_allclose(one_by_one, exact, rtol=0, atol=1e-9)
    assert_allclose(gamma_cdf_total(shape, points, counts, np.empty(len(points))), counts @ exact, rtol=1e-9)
    assert gammainc(shape, upper_tail(shape)) > 1 - 1e-11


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


@pytest.mark.parametrize(
    ("rows", "p", "density"),
    [(9, 90, 0.6), (60, 90, 0.2), (9000, 90, 0.7), (200, 600, 0.1)],  # threads share the last two; 600 is three bands
)
def test_products_with_a_sparse_matrix(rows, p, density):
    rng = np.random.default_rng(rows)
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
@pytest.mark.parametrize("is_shared", [False, True])
def test_products_in_tiles(rows, size, is_shared):
    Z, height = np.random.default_rng(size).standard_normal((size, rows)), block_height(rows)
    columns, packed = tile_buffer(size, height), np.ones(size * (size + 1) // 2)
    columns.reshape(-1, height)[:size, :rows] = Z
    add_block_products(columns, size, rows, height, packed, is_shared)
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
