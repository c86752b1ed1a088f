"""The stability of PACS's groups, against plain refits and on data with a known answer."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit
from sklearn.base import clone

from penalpath import PACS, PACSClassifier, simulate
from penalpath.pacs import estimator
from tests.support import ODD_NAMES, drawn, quiet_edge

pytestmark = quiet_edge
DATA = simulate.grouping_design(3, n=120)
X = DATA.X * np.resize([1, -1], 10)


def ties_by_refitting(model, X, y, halves, **columns):
    signs = {term: sign for group in model.groups_ for term, sign in group.items()}
    counts = pd.DataFrame(0.0, list(signs), list(signs))
    for rows in halves:
        own = {name: values[rows] for name, values in columns.items()}
        for group in clone(model).fit(X[rows], y[rows], **own).groups_:
            for a in signs.keys() & group:
                for b in signs.keys() & group:
                    counts.loc[a, b] += group[a] * group[b] == signs[a] * signs[b]
    return counts / len(halves)


@pytest.fixture
def halves(monkeypatch):
    """The halves that were drawn."""
    seen, count = [], estimator.tie_frequencies

    def recorded(fit, sample, splits, *rest):
        seen.extend(half.rows for half in splits)
        return count(fit, sample, splits, *rest)

    monkeypatch.setattr(estimator, "tie_frequencies", recorded)
    return seen


@pytest.mark.parametrize(
    ("model", "y", "columns"),
    [
        (PACS(), DATA.y + 4 * np.sin(np.arange(120) ** 2), {}),
        (PACS("oscar", select="aicc"), DATA.y, {}),
        (PACS(select="cv", cv=3), DATA.y, {}),
        (PACS(), DATA.y, {"sample_weight": np.resize([1, 3, 2], 120), "offset": np.cos(np.arange(120))}),
        (PACSClassifier(), DATA.y + 8 * np.sin(np.arange(120) ** 2) > 0, {}),
    ],
)
def test_the_frequencies_are_those_of_plain_refits(model, y, columns, halves):
    before = model.fit(X, y, **columns).coef_.copy()
    stability = model.group_stability(X, y, **columns, n_pairs=4)
    assert len(halves) == stability.n_halves == 8 and sorted([*halves[0], *halves[1]]) == list(range(120))
    assert_allclose(stability.ties, ties_by_refitting(model, X, y, halves, **columns))
    assert (model.coef_ == before).all()


def test_true_groups_recur_and_merged_weak_effects_do_not():
    strong = simulate.grouping_design(3, n=600)
    table = PACS().fit(strong.X, strong.y).group_stability(strong.X, strong.y, n_pairs=10).summary()
    assert list(table["group"]) == [0, 0, 0, 1, 1] and (table["selected"] == 1).all()
    assert table["tied_within"].min() > 0.7 and table["tied_outside"].max() == 0

    rng = np.random.default_rng(0)
    Z = rng.standard_normal((300, 20))
    y = Z @ np.linspace(0.05, 0.4, 20) + rng.standard_normal(300)
    assert PACS().fit(Z, y).group_stability(Z, y, n_pairs=10).summary()["tied_within"].mean() < 0.6


@pytest.mark.parametrize("kind", [PACS, PACSClassifier])
def test_a_table_of_counts_is_halved_as_its_long_table_is(kind):
    cells = np.repeat(np.array(list(product([0.0, 1], repeat=4))), 2, axis=0)
    y = np.resize([0, 1], 32)
    counts = np.random.default_rng(0).poisson(80 * expit((2 * y - 1) * (cells @ [1, 1, 0.3, 0] - 1)))
    model = kind(n_lambdas=20, weight_type="frequency" if kind is PACS else "auto").fit(cells, y, counts)
    long = model.group_stability(cells, y, counts).ties
    rows = np.repeat(np.arange(32), counts)
    # Two means of 100 halves differ with a standard error of at most 0.07.
    repeated = kind(n_lambdas=20).fit(cells[rows], y[rows]).group_stability(cells[rows], y[rows]).ties
    assert_allclose(long, repeated, atol=0.2)
    assert long.loc["x0", "x1"] > 0.5


def test_rows_of_one_group_stay_together(halves):
    labels = np.arange(120) // 6
    PACS().fit(X, DATA.y).group_stability(X, DATA.y, groups=labels, n_pairs=3)
    assert all(set(np.bincount(labels[rows])) <= {0, 6} for rows in halves) and len(halves) == 6


def test_the_result_does_not_depend_on_the_workers_or_the_storage():
    serial = PACS().fit(X, DATA.y).group_stability(X, DATA.y, n_pairs=3).ties
    assert serial.equals(PACS(n_jobs=2).fit(X, DATA.y).group_stability(sparse.csr_array(X), DATA.y, n_pairs=3).ties)


def test_odd_names_and_rare_levels_are_shown_as_typed():
    frame = pd.DataFrame(DATA.X[:, : len(ODD_NAMES)], columns=ODD_NAMES)
    y = frame.sum(axis=1) + DATA.y / 10
    frame["kind"] = ["rare", *np.resize(["a", "b"], 119)]
    stability = PACS().fit(frame, y).group_stability(frame, y, n_pairs=2)
    assert set(ODD_NAMES) <= set(stability.ties) and "<b>x</b>" not in stability._repr_html_()
    assert set(ODD_NAMES) <= drawn(stability.plot())[0]
    assert f"The largest 2 of {len(stability.ties)} terms." in drawn(stability.plot(2))[0]


def test_other_data_are_refused():
    model = PACS().fit(X, DATA.y, np.resize([1, 2], 120))
    for data, message in (
        ((X[:, :5], DATA.y), "other terms"),
        ((X, DATA.y), "fitted with 'sample_weight'"),
        ((X[:6], DATA.y[:6], np.ones(6)), "Too few rows"),
    ):
        with pytest.raises(ValueError, match=message):
            model.group_stability(*data)
    with pytest.raises(ValueError, match="the model has 0"):
        model.reselect(0).group_stability(X, DATA.y)
