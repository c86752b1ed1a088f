"""Steps of conjugate gradients, against dense algebra and the optimality conditions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import softmax

from penalpath import GammaLasso, GammaLassoClassifier, GroupLasso
from penalpath.data.sample import Sample
from penalpath.solver.conjugate_gradients import ConjugateGradients, CrawlDetector
from penalpath.solver.descent import CoordinateDescent
from penalpath.solver.families.registry import FAMILIES
from penalpath.solver.hessian import StoredHessian
from penalpath.solver.penalties.elastic_net import ElasticNet
from penalpath.solver.step import StepSolver
from penalpath.solver.strategy import make_loss
from tests.support import quiet_edge

pytestmark = quiet_edge


def one_factor(n, p, rng):
    return rng.standard_normal((n, p)) + rng.standard_normal((n, 1))


def take_step(H, penalty, beta, gradient, tol):
    hessian, solver = StoredHessian(penalty.working), ConjugateGradients(penalty)
    hessian.packed = H[np.tril_indices(len(H))]
    for part in hessian, solver:
        part.reserve(len(H))
    hessian.note_rows(0)
    best, hessian_move = np.empty((2, len(H)))
    is_done = solver.step(hessian, 0.0, beta, gradient, tol, best, hessian_move) < 1
    assert_allclose(hessian_move, H @ (best - beta), rtol=0, atol=1e-9 * np.abs(hessian_move).max())
    return is_done, best


@pytest.mark.parametrize("p", [5, 60, 500])
@pytest.mark.parametrize("turning", [0, 10, 1e7])
def test_a_step_solves_the_newton_system_of_any_scales_and_blocks(p, turning):
    rng = np.random.default_rng(p)
    scale = np.logspace(-20, 20, p)[rng.permutation(p)]
    X = one_factor(8 * p, p, rng) * scale
    penalty, beta = ElasticNet.fixed(np.zeros(p), turning * scale**2), 1 / scale
    penalty.linearize(beta)
    directions = rng.standard_normal((p // 5, 5))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    penalty.radial = radial = np.sqrt(turning) * scale * directions.ravel()
    penalty.block_end[:] = ends = np.arange(p) // 5 * 5 + 5
    system = X.T @ X + np.diag(penalty.curvature) - np.outer(radial, radial) * (ends == ends[:, None])
    move = rng.standard_normal(p) / scale
    is_done, best = take_step(X.T @ X, penalty, beta, system @ move + penalty.slope, 1e-6)
    error = best - beta - move
    assert is_done and error @ system @ error < 1e-6


def test_a_coefficient_that_passes_a_kink_is_held_there():
    rng = np.random.default_rng(0)
    X, penalty = one_factor(2000, 100, rng), ElasticNet.fixed(np.ones(100), np.zeros(100))
    H, beta = X.T @ X, rng.standard_normal(100) * (np.arange(100) < 90)
    gradient = H @ (0.2 * rng.standard_normal(100))
    penalty.linearize(beta)
    is_done, best = take_step(H, penalty, beta, gradient, 1e-4)
    is_free = best != 0
    assert is_done and (best * beta >= 0).all() and not best[90:].any() and 50 < is_free.sum() < 90
    assert_allclose((gradient - H @ (best - beta))[is_free], np.sign(beta[is_free]), atol=0.05)


def test_a_step_gives_up_on_a_hessian_with_many_small_eigenvalues():
    rng, penalty = np.random.default_rng(0), ElasticNet.fixed(np.zeros(300), np.zeros(300))
    X = np.logspace(-4, 0, 300)[:, None] * rng.standard_normal((300, 300))
    penalty.linearize(beta := np.ones(300))
    assert not take_step(X.T @ X, penalty, beta, rng.standard_normal(300), 1e-6)[0]


@pytest.mark.parametrize("kind", [np.array, sparse.csc_array])
@pytest.mark.parametrize("max_stored", [0, 1000])
def test_stored_and_implicit_hessians_multiply_alike(kind, max_stored):
    rng = np.random.default_rng(0)
    X, beta, vector = one_factor(90, 70, rng).clip(min=0), rng.normal(0, 0.1, 70), rng.standard_normal(70)
    loss = make_loss(Sample.of(kind(X), rng.poisson(2, 90).astype(float)), FAMILIES["poisson"], True)
    penalty, loss.max_working_size = ElasticNet(loss.working, *np.zeros((3, 70))), max_stored
    solver = StepSolver(loss, penalty, 100)
    penalty.violators[:], solver.current.beta[:] = range(70), beta
    solver.add_columns(70)
    loss.evaluate(solver.current, penalty)
    loss.update_hessian(True)
    loss.hessian.multiply(vector, product := np.empty(70))
    mean = np.exp(solver.current.intercept + (X - X.mean(axis=0)) @ beta)
    centred = X - np.average(X, axis=0, weights=mean)
    assert isinstance(loss.hessian, StoredHessian) == bool(max_stored)
    assert_allclose(product, centred.T @ (mean * (centred @ vector)), rtol=1e-10)


def test_steps_that_do_not_pay_become_rare():
    def steps_in_a_crawl(rate):
        detector, steps = CrawlDetector(), 0
        for sweep in range(1, 1000):
            if detector.is_due(0.9**sweep, sweep):
                detector.note_step(rate, 30)
                steps += 1
        return steps

    assert steps_in_a_crawl(0.5) > 500 and 0 < steps_in_a_crawl(0.85) == steps_in_a_crawl(1.0) < 10


def test_a_problem_counts_as_hard_only_for_a_while_after_a_crawl():
    rng, penalty = np.random.default_rng(0), ElasticNet.fixed(np.zeros(600), np.ones(600))
    X = one_factor(2000, 600, rng)
    hessian, descent, seen = StoredHessian(penalty.working), CoordinateDescent(penalty, 1000), []
    hessian.packed = (X.T @ X)[np.tril_indices(600)]
    for part in hessian, descent:
        part.reserve(600)
    hessian.note_rows(0)
    for size in 1, *[0] * 20:
        descent.beta[:], descent.gradient[:] = 0, size * X.T @ rng.standard_normal(2000)
        assert descent.minimize(hessian, 1e-4, True) and not descent.used_newton
        seen.append(descent.is_hard)
    assert seen[0] and seen[1] and not seen[-1]


def duality_gap(X, Y, coef, strength):
    """For least squares with a penalty on each term's norm. X and Y are centred."""
    residual = Y - X @ coef
    dual = residual / max(1, np.linalg.norm(X.T @ residual, axis=1).max() / strength)
    objective = np.square(residual).sum() / 2 + strength * np.linalg.norm(coef, axis=1).sum()
    return objective - np.vdot(dual, Y - dual / 2)


@pytest.fixture
def count_users(monkeypatch):
    """A function that counts the solvers which have taken a step of conjugate gradients."""
    made, original = [], ConjugateGradients.__init__
    monkeypatch.setattr(ConjugateGradients, "__init__", lambda *given: made.append(given[0]) or original(*given))
    return lambda: sum(solver.products > 0 for solver in made)


@pytest.mark.parametrize(("n", "p", "kind"), [(500, 250, np.array), (100, 700, np.array), (400, 250, sparse.csc_array)])
def test_correlated_responses_take_few_sweeps_and_have_the_stated_accuracy(n, p, kind, count_users):
    rng = np.random.default_rng(n)
    X = one_factor(n, p, rng).clip(min=0)
    Y = X @ rng.standard_normal((p, 5)) / np.sqrt(p) + rng.standard_normal((n, 5))
    model = GammaLasso(select="bic", n_lambdas=40, lambda_min_ratio=0.01, standardize=False)
    quick, sweeps = model.fit(kind(X), Y).path_, model.n_iter_
    assert count_users() and sweeps < 60
    exact, X, Y = model.set_params(tol=1e-14).fit(kind(X), Y).path_, X - X.mean(axis=0), Y - Y.mean(axis=0)
    for step, strength in enumerate(n * quick.grid):
        found, best = (
            path.deviance[step] / 2 + strength * np.linalg.norm(path.coef_at(step), axis=0).sum()
            for path in (quick, exact)
        )
        excess = found - best + duality_gap(X, Y, exact.coef_at(step).T, strength)
        assert excess < 1e-5 * np.square(Y).sum() / 2


@pytest.mark.parametrize("penalty", ["groups", "elastic net", "classes"])
def test_other_curved_penalties_meet_their_optimality_conditions(penalty, count_users):
    rng, n, p = np.random.default_rng(1), 600, 400
    X = one_factor(n, p, rng)
    eta = X @ rng.standard_normal((p, 3)) / np.sqrt(p)
    options = {"select": "bic", "n_lambdas": 25, "lambda_min_ratio": 0.01, "standardize": False, "tol": 1e-10}
    if penalty == "classes":
        y, model = (eta + rng.gumbel(size=eta.shape)).argmax(axis=1), GammaLassoClassifier(grouped=True, **options)
    else:
        y, labels = eta[:, 0] + rng.standard_normal(n), np.arange(p) // 4
        model = (
            GroupLasso(feature_groups=labels, **options) if penalty == "groups" else GammaLasso(l1_ratio=0.1, **options)
        )
    path = model.fit(X, y).path_
    coef, strength = path.coef_at(len(path) - 1).T, n * path.grid[-1]
    fitted = X @ coef + path.intercept[-1]
    gradient = X.T @ (np.eye(3)[y] - softmax(fitted, axis=1) if penalty == "classes" else y - fitted) / strength
    if penalty == "groups":
        coef, gradient = coef.reshape(-1, 4), gradient.reshape(-1, 4) / 2
    elif penalty == "elastic net":
        coef, gradient = coef[:, None], (gradient - 0.9 * coef)[:, None] / 0.1
    norms = np.linalg.norm(coef, axis=1)
    assert count_users() and np.count_nonzero(coef) > 250
    assert_allclose(gradient[norms > 0], coef[norms > 0] / norms[norms > 0, None], atol=2e-3)
    assert np.linalg.norm(gradient, axis=1).max() < 1.002


def test_a_step_goes_on_for_longer_where_a_factor_is_dear():
    """Unpenalized columns are correlated in directions of their own, which each take more products."""
    rng = np.random.default_rng(0)
    X = 0.3 * rng.normal(size=(400, 800)) + rng.normal(size=(400, 1))
    Y = X[:, -30:] @ rng.normal(size=(30, 4)) + rng.normal(size=(400, 4))
    assert GammaLasso(free=range(20), lambda_min_ratio=1e-3).fit(X, Y).n_iter_ < 200


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
def test_a_step_whose_end_is_in_doubt_is_settled_by_a_tighter_descent():
    rng = np.random.default_rng(4)
    causes = rng.normal(size=(400, 10))
    X = causes @ rng.normal(size=(10, 900)) + 0.1 * rng.normal(size=(400, 900))
    y = (causes[:, :3] + 0.3 * rng.normal(size=(400, 3))).argmax(axis=1)
    assert GammaLassoClassifier(l1_ratio=0.05, n_lambdas=20, lambda_min_ratio=1e-4).fit(X, y).n_iter_ < 200
