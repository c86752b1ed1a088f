"""The optimality conditions of group penalties and bounds in every family, worked out from the data alone."""

import numpy as np
from scipy.special import softmax

from penalpath import CoxLasso, GammaLasso, GammaLassoClassifier, GroupLasso, GroupLassoClassifier
from tests import cox_reference, multivariate_reference
from tests.support import MEAN, dense, response
from tests.test_cox import partial_likelihood
from tests.test_families import residuals

EVERY_FAMILY = ["gaussian", "binomial", "poisson", "gamma", "tweedie", "negative_binomial", "huber"]
EVERY_FAMILY += ["multinomial", "several"]


def draw(X, family, seed=0):
    if family == "cox":
        return cox_reference.outcome(X, seed)
    if family in ("multinomial", "several"):
        return getattr(multivariate_reference, "responses" if family == "several" else "classes")(X, 3, seed)
    return response(X, family, seed)


def estimator(family, has_groups, **arguments):
    if family == "cox":
        return CoxLasso(**arguments)
    if family in ("binomial", "multinomial"):
        return (GroupLassoClassifier if has_groups else GammaLassoClassifier)(**arguments)
    return (GroupLasso if has_groups else GammaLasso)(family=family.replace("several", "gaussian"), **arguments)


def _residuals(model, y, eta, weight):
    """Rows × outcomes."""
    if isinstance(model, CoxLasso):
        return partial_likelihood(y, eta[:, 0], weight)[1][:, None]
    if eta.shape[1] > 1:
        return weight[:, None] * (y - eta if y.ndim == 2 else np.eye(eta.shape[1])[y] - softmax(eta, axis=1))
    own = y - MEAN[model.family](eta[:, 0]) if model.family in MEAN else residuals(model, y, eta[:, 0])
    return (weight * own)[:, None]


def _violations(beta, pull, l1, penalty, scale, lower, upper):
    """How far one block is from its conditions, in each coefficient and over its `scale`."""
    norm = np.linalg.norm(scale * beta)
    pull = pull - (penalty * scale**2 * beta / norm if norm else 0)
    left = np.where(beta == 0, np.sign(pull) * np.maximum(abs(pull) - l1, 0), pull - l1 * np.sign(beta))
    left = np.where(np.where(left > 0, beta >= upper, beta <= lower), 0, left) / scale
    return abs(left).max() if norm else np.linalg.norm(left) - penalty


def assert_optimal(model, X, y, weight=None, tolerance=1e-6):
    X, path, p = dense(X), model.path_, X.shape[1]
    weight = np.ones(len(X)) if weight is None else weight
    coef = np.asarray(dense(path.coef)).reshape(len(path), -1, p)
    sd = np.sqrt(np.average((X - np.average(X, 0, weight)) ** 2, 0, weight))
    s, u = (
        sd if model.standardize else np.ones(p),
        np.ones(p) * (1 if model.penalty_weights is None else model.penalty_weights),
    )
    lower, upper = (np.broadcast_to(end, p) for end in model.bounds or (-np.inf, np.inf))
    assert ((lower <= coef) & (coef <= upper)).all()
    labels, within = (
        getattr(model, "feature_groups_", np.arange(p)),
        getattr(model, "within", 0 if model.grouped else 1),
    )
    blocks = [own for label in set(labels) if len(own := np.flatnonzero((labels == label) & (u > 0)))]
    for t, beta in enumerate(coef):
        residual = _residuals(model, y, X @ beta.T + path.intercept[t], weight)
        if t == 0:
            size = np.linalg.norm(residual / np.sqrt(weight)[:, None]) * np.sqrt(weight @ X**2)
        strength, last = weight.sum() * path.grid[t], model.gamma_ * abs(coef[t - 1]) * (t > 0)
        pull = residual.T @ X - strength * (1 - model.l1_ratio) * u * s**2 * beta
        for own in [*blocks, *np.flatnonzero(u == 0)[:, None]]:
            level, scale = strength * model.l1_ratio * u[own].any(), (s * np.where(u, u, 1))[own]
            l1 = level * within * scale / (1 + last[:, own])
            penalty = level * (1 - within) * np.sqrt(len(own)) / (1 + np.linalg.norm(last[:, own]))
            found = _violations(beta[:, own], pull[:, own], l1, penalty, scale, lower[own], upper[own])
            assert found <= tolerance * np.linalg.norm(size[own] / scale), (t, own)
        assert not model.fit_intercept or abs(residual.sum(axis=0)).max() <= tolerance * (size / sd).min()


def divergence(model, X, y):
    """The sum of the derivatives of the Gaussian fitted values in their own y, at every step, by differences."""
    fixed, total = type(model)(**model.get_params() | {"lambdas": model.path_.grid, "tol": 1e-18}), 0
    for at in np.ndindex(y.shape):
        for sign in 1, -1:
            nudged = y.copy()
            nudged[at] += sign * 1e-6
            path = fixed.fit(X, nudged).path_
            total += sign * (np.asarray(path.coef) @ dense(X)[at[0]] + path.intercept)[:, *at[1:]] / 2e-6
    return total
