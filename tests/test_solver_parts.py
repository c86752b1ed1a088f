"""The path loop with parts that it was not written for, each against CVXPY; and the parts that it has."""

import math

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit, kl_div, log_expit

from penalpath import GammaLasso, SaturationWarning
from penalpath.data.sample import Sample
from penalpath.solver.families.base import Likelihood
from penalpath.solver.families.binomial import Binomial, Proportions
from penalpath.solver.families.gaussian import Gaussian
from penalpath.solver.families.poisson import Poisson
from penalpath.solver.glm_loss import GlmLoss
from penalpath.solver.hessian import StoredHessian
from penalpath.solver.matrices.dense import DenseMatrix
from penalpath.solver.matrices.gram import GramLoss
from penalpath.solver.matrices.screened import ScreenedMatrix
from penalpath.solver.matrices.sparse import SparseMatrix
from penalpath.solver.path import PathSolver
from penalpath.solver.penalties.bounded import BoundedElasticNet, Bounds
from penalpath.solver.penalties.elastic_net import ElasticNet
from penalpath.solver.penalties.group import BlockLayout, GroupPenalty
from penalpath.solver.state import WorkingSet
from penalpath.solver.strategy import make_loss
from penalpath.utils.arrays import Floats
from penalpath.utils.native.functions import native
from penalpath.utils.threads import single_threaded
from tests.support import design, interrupted, lasso_for, quiet_edge, response
from tests.test_lasso_optimality import assert_default_is_near_the_optimum, assert_optimal

pytestmark = [quiet_edge, pytest.mark.filterwarnings("ignore::penalpath.SaturationWarning")]
NONE = np.empty(0, np.intp)


class Cox(Likelihood):
    """A loss that is no sum over rows. The rows are in decreasing order of time, and y marks the events."""

    @native
    def evaluate(
        self, y: Floats, weight: Floats, eta: Floats, residual: Floats, curvature: Floats, scratch: Floats
    ) -> float:
        at_risk = loss = hazard = squares = 0.0
        for i in range(len(y)):
            at_risk += math.exp(eta[i])
            scratch[i], loss = at_risk, loss + y[i] * (math.log(at_risk) - eta[i])
        for i in range(len(y) - 1, -1, -1):
            hazard, squares, risk = hazard + y[i] / scratch[i], squares + y[i] / scratch[i] ** 2, math.exp(eta[i])
            residual[i], curvature[i] = y[i] - risk * hazard, risk * hazard - risk * risk * squares
        return 2 * loss

    def null_intercept(self, y, weight, offset):
        return 0.0


def glm_loss(family, kind, X, y, has_intercept):
    """`kind` is a matrix class, or "implicit" for a dense matrix whose Hessian is never stored."""
    sample = Sample.of(sparse.csc_array(X) if kind is SparseMatrix else X, y)
    if kind is GramLoss:
        return GramLoss(sample.own_moments(), has_intercept, WorkingSet())
    matrix = (DenseMatrix if kind == "implicit" else kind)(sample, has_intercept, WorkingSet())
    if kind == "implicit":
        matrix.max_stored = 0
    return GlmLoss(family, matrix, sample.y, sample.weight, None, has_intercept)


def last_solution(loss, penalty, strength, unpenalized=NONE):
    solver = PathSolver(loss, penalty, 100_000)
    solver.start(unpenalized)
    solver.set_grid(np.geomspace(10 * strength, strength, 8), np.inf, 1e-14)
    assert solver.advance(8) and not solver.unconverged
    beta = np.zeros(len(penalty.threshold))
    beta[solver.working.indices[: solver.working.size]] = solver.current.beta[: solver.working.size]
    return beta


def lasso(loss, weights):
    return ElasticNet(loss.working, weights, 0 * weights, 0 * weights)


def minimized(objective, variable, constraints=()):
    cp.Problem(cp.Minimize(objective), list(constraints)).solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9)
    return variable.value


KINDS = [DenseMatrix, ScreenedMatrix, SparseMatrix, "implicit"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_loss_that_does_not_separate_by_rows(kind):
    X, rng = design(40, 12), np.random.default_rng(0)
    X, events = X[np.argsort(X[:, 0] - X[:, 3] + rng.gumbel(size=40))], 1.0 * (rng.random(40) < 0.7)
    loss, beta = glm_loss(Cox(), kind, X, events, False), cp.Variable(12)
    partial = sum(cp.log_sum_exp(X[: i + 1] @ beta) - X[i] @ beta for i in np.flatnonzero(events))
    expected = minimized(partial + 3 * cp.norm1(beta), beta)
    assert_allclose(last_solution(loss, lasso(loss, np.ones(12)), 3), expected, atol=2e-4)
    assert 2 <= np.count_nonzero(abs(expected) > 1e-3) < 12


@pytest.mark.parametrize(
    ("family", "kind"), [(Gaussian, GramLoss), *((family, kind) for family in (Gaussian, Binomial) for kind in KINDS)]
)
@pytest.mark.parametrize("penalty", ["groups", "groups of known curvature", "bounds"])
def test_blocks_and_bounds(family, kind, penalty):
    X = design(80, 30, 0.6)
    y = X[:, [0, 4, 20]] @ [1.5, 0.5, -1] + np.random.default_rng(0).logistic(size=80)
    y, beta, intercept = y if family is Gaussian else 1.0 * (y > 0), cp.Variable(30), cp.Variable()
    loss, eta = glm_loss(family(), kind, X, y, True), X @ beta + intercept
    misfit = cp.sum_squares(y - eta) / 2 if family is Gaussian else cp.sum(cp.logistic(eta)) - y @ eta
    strength = 24 if family is Gaussian else 6
    weights = loss.working, np.ones(30), np.zeros(30), np.zeros(30)
    if penalty != "bounds":
        triples = BlockLayout(np.arange(30) // 3 * 3, np.ones(30), 0.0, 0.0 if penalty == "groups" else 3.0)
        found = last_solution(loss, GroupPenalty(*weights, Bounds.none(30), triples), strength)
        expected = minimized(misfit + strength * sum(cp.norm(beta[j : j + 3]) for j in range(0, 30, 3)), beta)
    else:
        found = last_solution(loss, BoundedElasticNet(*weights, Bounds(np.zeros(30), np.full(30, 0.3))), strength / 12)
        expected = minimized(misfit + strength / 12 * cp.sum(beta), beta, [beta >= 0, beta <= 0.3])
        assert (found == 0.3).any()
    assert_allclose(found, expected, atol=2e-4)
    assert 2 < np.count_nonzero(found) < 30


def test_a_block_of_the_lasso_is_minimized_by_a_soft_threshold():
    penalty, best = ElasticNet.fixed(np.ones(2), np.zeros(2)), np.zeros(2)
    gain = penalty.minimize_block(
        StoredHessian(penalty.working), 1, np.zeros(2), np.full(2, 5.0), np.full(2, 2.0), best
    )
    assert list(best) == [0, 2] and gain == 4


def test_each_family_agrees_with_scipy_over_the_whole_range():
    rng = np.random.default_rng(0)
    eta = np.r_[0, rng.choice([-1, 1], 4000) * np.geomspace(1e-12, 290, 4000)]
    classes, shares, counts = rng.integers(0, 2, 4001), rng.random(4001).round(1), rng.poisson(2, 4001) ** 3
    deviance, residual, curvature = Binomial().derivatives(classes, eta)
    sign, close = 2 * classes - 1, {"rtol": 1e-13, "atol": 0}
    assert_allclose(deviance, -2 * log_expit(sign * eta), **close)
    assert_allclose(residual, sign * expit(-sign * eta), **close)
    assert_allclose(curvature, expit(eta) * expit(-eta), **close)
    expected = 2 * (kl_div(shares, expit(eta)) + kl_div(1 - shares, expit(-eta)))
    assert_allclose(Proportions().derivatives(shares, eta)[0], expected, rtol=1e-13, atol=1e-14)
    assert_allclose(Poisson().derivatives(counts, eta)[0], 2 * kl_div(counts, np.exp(eta)), rtol=1e-13, atol=1e-14)
    assert_allclose(Poisson().derivatives(counts, eta)[2], np.exp(eta), **close)


@pytest.mark.parametrize("family", [Gaussian, Binomial, Proportions, Poisson])
def test_a_missing_predictor_gives_a_missing_deviance(family):
    assert np.isnan(family().derivatives(np.array([0.0, 1]), np.full(2, np.nan))[0]).all()


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("l1_ratio", [0, 0.01])
def test_a_wide_elastic_net_needs_few_sweeps(form, l1_ratio):
    X = design(40, 2500, 0.9) + design(40, 1, seed=1)
    model = GammaLasso(
        l1_ratio=l1_ratio, n_lambdas=15, lambda_min_ratio=1e-5, penalty_weights=1.0 * (np.arange(2500) != 7), tol=1e-14
    )
    assert_optimal(model.fit(form(X), response(X)), X, response(X))
    assert model.n_iter_ < 500


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("seed", range(3))
def test_default_tolerance_on_columns_that_share_a_few_factors(family, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((150, 6)) @ rng.standard_normal((6, 3000)) + 0.3 * rng.standard_normal((150, 3000))
    assert_default_is_near_the_optimum(family, X / 3, response(X / 3, family, seed), lambda_min_ratio=0.01)


@pytest.mark.parametrize("shape", [(40_000, 90), (2400, 2600)])
def test_threads_do_not_change_a_large_fit(shape):
    X = design(*shape)
    y, model = X[:, :90].sum(axis=1) + 3 * response(X) > 0, lasso_for("binomial", n_lambdas=6, lambda_min_ratio=0.1)
    shared = model.fit(X, y).path_.coef
    with single_threaded():
        assert_array_equal(model.fit(X, y).path_.coef, shared)
    assert_optimal(model.set_params(tol=1e-14).fit(X, y), X, 1.0 * y)


def test_ctrl_c_is_heard_inside_one_compiled_call():
    X = design(600, 600)
    loss = glm_loss(Gaussian(), GramLoss, X, response(X), True)
    solver = PathSolver(loss, lasso(loss, np.ones(600)), 1000)
    solver.start(NONE)
    solver.set_grid(np.geomspace(300, 299, 10**6), np.inf, 1e-6)
    solver.advance(5)
    loss.working._work = 0.0
    with interrupted():
        solver.advance(10**6)
    assert solver.solutions.count < 10**6


@pytest.mark.parametrize(
    ("family", "lambdas"), [("gaussian", [1e-4]), ("gaussian", [1, 0.01, 1e-5]), ("poisson", [0.02])]
)
def test_long_strides_on_a_screened_matrix(family, lambdas):
    X = np.exp(design(41, 3001, 0.5))
    model = assert_default_is_near_the_optimum(family, X, response(X / 4, family), lambdas=lambdas)
    assert model.n_iter_ < 1000


def test_a_screened_matrix_reaches_an_exact_fit():
    X = design(300, 400)
    path = GammaLasso(lambdas=[1, 0.01, 0], max_iter=1000).fit(X, response(X)).path_
    assert path.deviance[-1] < 1e-15 * path.deviance[0]


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_members_at_zero_make_room(form, family, monkeypatch):
    X, sizes, forget = design(60, 5000, 0) + 30 * design(60, 1, seed=1), [], GlmLoss.clear_working_set
    X = X * (X > -20) / 30
    monkeypatch.setattr(GlmLoss, "clear_working_set", lambda loss: sizes.append(loss.max_working_size) or forget(loss))
    model = lasso_for(family, lambda_min_ratio=1e-3, n_lambdas=300, tol=1e-14).fit(form(X), y := response(X, family))
    assert_optimal(model, X, y)
    assert sizes and model.n_iter_ < 200


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_an_unpenalized_wide_likelihood_is_given_up_early(family):
    X = design(40, 400)
    with pytest.warns(SaturationWarning, match="ends after 1 of its 2 steps"):
        model = lasso_for(family, lambdas=[0.2, 0]).fit(X, response(X, family))
    assert model.n_iter_ < 5000


def test_a_step_that_is_dropped_draws_no_convergence_warning():
    X = design(57, 233)
    model = lasso_for("binomial", lambdas=[0.1, 0.01, 0]).fit(X, response(X, "binomial"))
    assert len(model.path_) == 2 and model.n_iter_ < 1000


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_the_first_lambda_is_exact_behind_a_screen(family):
    X = design(60, 2500, 0.9) + design(60, 1, seed=1)
    y, model = response(X / 2, family), lasso_for(family, free=[0, 7], n_lambdas=2, lambda_min_ratio=0.9)
    screened, plain = (model.fit(form(X), y).path_.grid[0] for form in (np.asarray, sparse.csc_array))
    assert screened == pytest.approx(plain, rel=1e-9)


def test_an_override_of_a_compiled_method_must_be_compiled():
    with pytest.raises(TypeError, match=r"Plain.row_derivatives is called from compiled code"):

        class Plain(Poisson):
            def row_derivatives(self, y, eta, deviance, residual, curvature): ...


def test_a_family_that_gives_nan_is_named():
    class Broken(Poisson):
        @native
        def row_derivatives(
            self, y: Floats, eta: Floats, deviance: Floats, residual: Floats, curvature: Floats
        ) -> None:
            for i in range(len(y)):
                deviance[i], residual[i], curvature[i] = y[i] * np.log(y[i]), 0.0, 1.0

    with pytest.raises(ValueError, match="Broken gives a NaN deviance"):
        make_loss(Sample.of(np.eye(3), np.arange(3)), Broken(), True)


@pytest.mark.parametrize("rows", [3, 8, 9, 376, 377, 600, 4100])  # one block or several; threads
@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 38, 96, 97, 103])
def test_tiles_give_the_weighted_cross_products(rows, size):
    X, weight = design(rows, 110) + 1e4, np.random.default_rng(0).uniform(1, 2, rows)
    columns, means = np.arange(110)[::-1][:size].copy(), np.empty(size)
    matrix = DenseMatrix(Sample.of(X, weight), True, WorkingSet.of(columns))
    matrix.dots(columns, weight / weight.sum(), means)
    expected = (np.atleast_2d(np.cov(X[:, columns].T, aweights=weight, ddof=0)) * weight.sum())[np.tril_indices(size)]
    for first in {0, size // 3, size - 1}:
        packed, kept = np.full(len(expected), np.nan), first * (first + 1) // 2
        matrix.cross_products(first, weight, means, weight.sum(), packed)
        assert np.isnan(packed[:kept]).all()
        assert_allclose(packed[kept:], expected[kept:], atol=1e-9)


def test_least_squares_never_runs_away():
    X = design(20, 3)
    loss = glm_loss(Gaussian(), GramLoss, X, X[:, 0], True)
    solver = PathSolver(loss, lasso(loss, np.zeros(3)), 100)
    solver.start(np.arange(3))
    assert solver.current.deviance < 1e-12 and not solver.diverges()


@pytest.mark.parametrize("family", [Gaussian(), Binomial()], ids=lambda each: type(each).__name__)
def test_a_screened_matrix_frees_its_rough_copy_once_most_columns_are_working(family):
    X = design(300, 120)
    y = response(X, "gaussian" if family.is_quadratic else "binomial")
    screened, plain = (glm_loss(family, kind, X, y, True) for kind in (ScreenedMatrix, DenseMatrix))
    assert screened.matrix._rough.size
    found, expected = (last_solution(loss, lasso(loss, np.ones(120)), 1.0) for loss in (screened, plain))
    assert not screened.matrix._rough.size and np.count_nonzero(found) < 120
    assert_allclose(found, expected, atol=1e-5)
