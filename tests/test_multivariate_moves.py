"""Leave-one-out for rows that hold up whole groups of coefficients. `./run wheel` runs these with bounds checking."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from penalpath import GammaLasso
from penalpath.lasso import multivariate_loo
from penalpath.lasso.multivariate_moves import move_with_drops


@pytest.mark.parametrize("terms", [1, 4, 5, 30])
def test_a_group_of_any_size_is_held_at_zero(terms):
    """The row alone supports the group, so without it the group's whole effect is gone."""
    outcome, z, start = np.tile([0, 1], terms), np.full(2 * terms, terms**-0.5), np.tile([3.0, 4.0], terms)
    row, move = (z, np.ones(2), np.zeros(2), np.array([0.6, 0.8])), np.empty(2)
    move_with_drops(np.eye(2 * terms), start, 0 * outcome, outcome, *row, 2.5, move)
    assert_allclose(move, -np.sqrt(terms) * np.array([3, 4]))


def test_groups_are_numbered_among_the_active_coefficients(monkeypatch):
    """Hundreds of terms enter the path later, and the one that rests on a single row is the last of them."""
    rng, calls = np.random.default_rng(0), []
    X = np.c_[rng.standard_normal((150, 400)), np.eye(150)[0]]
    y = 30 * X[:, [-1]] + rng.standard_normal((150, 2))

    def checked(inverse, start, blocks, *others):
        calls.append(blocks.max() < len(start))
        if calls[-1]:
            move_with_drops(inverse, start, blocks, *others)

    monkeypatch.setattr(multivariate_loo, "move_with_drops", checked)
    model = GammaLasso(select="loo").fit(X, y)
    assert calls and all(calls) and np.isfinite(model.loo_.mean).all()
