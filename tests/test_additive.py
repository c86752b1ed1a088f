"""AdditiveLasso: what it finds in simulations whose truth is known, its cross-validation, and its charts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit
from sklearn.base import clone
from sklearn.model_selection import KFold

from penalpath import AdditiveLasso, AdditiveLassoClassifier, GammaLasso, SelectNonzero, compare
from penalpath.additive import screening
from penalpath.additive.effects import effect_values
from penalpath.cli import main
from tests.support import ODD_NAMES, drawn

pytestmark = pytest.mark.filterwarnings("ignore::penalpath.SaturationWarning")


def normal(n, p=8, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.standard_normal((n, p))).add_prefix("x"), rng


def truth(X):
    return X["x0"] + 1.5 * np.sin(2 * X["x1"]) + X["x2"] * X["x3"]


def of_shape(model, shape):
    return set(model.summary().query("shape == @shape").index)


@pytest.mark.parametrize(
    "family", ["gaussian", "huber", "poisson", "negative_binomial", "gamma", "tweedie", "binomial"]
)
def test_it_finds_a_line_a_curve_and_a_pair_with_no_main_effects(family):
    X, rng = normal(1500)
    eta = truth(X)
    if family in ("gaussian", "huber"):
        y = eta + rng.standard_normal(1500)
    else:
        y = (
            rng.binomial(5, expit(eta)) / 5
            if family == "binomial"
            else rng.poisson(np.exp(2 + eta / 3)) + (family == "gamma")
        )
    shapes = AdditiveLasso(family=family).fit(X, y).summary()["shape"]
    assert shapes[:3].to_dict() == {"x0": "linear", "x1": "curved", "x2:x3": "interaction"}


def test_it_predicts_nearly_as_well_as_the_truth():
    (X, rng), new = normal(2000), normal(4000, seed=1)[0]
    y = truth(X) + rng.standard_normal(2000)
    ours, linear = (
        np.mean((model.fit(X, y).predict(new) - truth(new)) ** 2) for model in (AdditiveLasso(), GammaLasso())
    )
    assert ours < 0.1 and linear > 1.5


@pytest.mark.parametrize("classes", [2, 3])
def test_classes(classes):
    X, rng = normal(1500, 5)
    scores = np.column_stack([0 * X["x0"], 2 * (X["x0"] ** 2 - 1), 3 * X["x1"] * X["x2"]])
    scores = scores if classes == 3 else np.column_stack([scores[:, 0], scores.sum(axis=1)])
    y = np.array(list("abc"))[(scores + rng.gumbel(size=scores.shape)).argmax(axis=1)]
    model = AdditiveLassoClassifier().fit(X, y)
    assert model.summary()["shape"][:2].to_dict() == {"x0": "curved", "x1:x2": "interaction"}
    assert model.score(X, y) > np.mean(np.array(list("abc"))[scores.argmax(axis=1)] == y) - 0.03
    assert_allclose(model.predict_proba(X).sum(axis=1), 1)
    assert {"x0", "x1:x2"} <= drawn(model.plot_effects())[0]


@pytest.mark.parametrize("noise", ["even", "growing", "only"])
def test_a_linear_truth_seldom_gets_a_curve_or_a_pair(noise):
    """Even where the variance grows with the mean, or where there is nothing but noise to screen."""
    extra, excess = 0, []
    for seed in range(10):
        (X, rng), new = normal(400, 10, seed), normal(2000, 10, 100 + seed)[0]
        mean, new_mean = ((each["x0"] + each["x1"]) * (noise != "only") for each in (X, new))
        y = mean + rng.standard_normal(400) * (np.exp(0.6 * mean) if noise == "growing" else 1)
        model, lasso = AdditiveLasso().fit(X, y), GammaLasso(select="cv").fit(X, y)
        extra += model.structure_ != "lines"
        excess.append([np.mean((each.predict(new) - new_mean) ** 2) / np.var(y - mean) for each in (model, lasso)])
    ours, theirs = np.mean(excess, axis=0)
    assert extra <= 2 and ours < theirs + 0.01


def test_the_held_out_rows_have_no_part_in_their_folds_screening(monkeypatch):
    X, rng = normal(300, 4)
    y, seen, stages = truth(X) + rng.standard_normal(300), [], screening.Screening.stages
    monkeypatch.setattr(
        screening.Screening, "stages", lambda self, flag: seen.append(set(self._sample.y)) or stages(self, flag)
    )
    AdditiveLasso(cv=KFold(3)).fit(X, y)
    assert seen == [set(y), *(set(y[train]) for train, _ in KFold(3).split(X))]


def test_the_cross_validated_error_is_not_flattered_by_screening_many_pairs():
    scores = []
    for seed in range(6):
        X, rng = normal(200, 20, seed)
        y = 2 * X["x0"] * X["x1"] + rng.standard_normal(200)
        model, new = AdditiveLasso().fit(X, y), normal(3000, 20, 50 + seed)[0]
        scores.append(
            [model.cv_.mean[model.index_], 1 + np.mean((model.predict(new) - 2 * new["x0"] * new["x1"]) ** 2)]
        )
    estimated, true = np.mean(scores, axis=0)
    assert 0.9 * true < estimated < 1.25 * true < 3


def test_it_is_flat_far_outside_the_training_range():
    X, rng = normal(800, 4)
    y = np.exp(X["x1"]) + truth(X) + 0.2 * rng.standard_normal(800)
    model, corners = AdditiveLasso().fit(X, y), np.sign(X)
    assert_allclose(model.predict(20 * corners), model.predict(1e12 * corners))
    assert abs(model.predict(20 * corners) - y.mean()).max() < 2 * np.ptp(y)


def test_a_few_rows_far_out_in_a_tail_do_not_tilt_the_line():
    X, rng = normal(2000, 2)
    y = X["x0"] + 0.3 * rng.standard_normal(2000)
    X.loc[:3, "x0"] = 60, 70, 80, 90
    assert AdditiveLasso().fit(X, y).score(X[4:], y[4:]) > 0.9


def test_the_switches_and_the_smaller_model():
    X, rng = normal(600, 6)
    y = truth(X) + 0.5 * rng.standard_normal(600)
    for curves, interactions in (False, False), (True, False), (False, True):
        model = AdditiveLasso(curves=curves, interactions=interactions).fit(X, y)
        assert (bool(of_shape(model, "curved")), bool(of_shape(model, "interaction"))) == (curves, interactions)
    model = AdditiveLasso().fit(X, y)
    assert model.structure_ == "interactions" and model.structure_scores_.is_monotonic_decreasing
    assert model.index_ > model.reselect("cv1se").index_ and model.reselect(0).summary().empty
    assert "No column has an effect." in drawn(model.plot_effects())[0]
    for criterion in "aicc", "loo":
        with pytest.raises(ValueError, match="screening of curves and pairs"):
            model.reselect(criterion)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_among_very_many_columns(form):
    X, rng = normal(500, 400)
    X = X * (rng.random(X.shape) < 0.7)
    y = X["x399"] ** 2 + X["x300"] + X["x301"] * (1 + X["x300"]) + 0.3 * rng.standard_normal(500)
    model = AdditiveLasso(cv=3).fit(form(X), y)
    assert "x399" in of_shape(model, "curved") and "x300:x301" in of_shape(model, "interaction")


def test_the_terms_are_cut_to_fit_in_memory(monkeypatch):
    monkeypatch.setattr(screening, "_MAX_ENTRIES", 600 * 40)
    X, rng = normal(600)
    model = AdditiveLasso().fit(X, X["x7"] ** 2 + X["x2"] * X["x3"] + 0.5 * rng.standard_normal(600))
    assert list(model.summary().index[:2]) == ["x7", "x2:x3"] and len(model.coef_) <= 8 + 40 + 13


def mixed(n=1200):
    X, rng = normal(n, 3)
    X = X.assign(town=rng.choice(["Bath", "Ely", "York"], n), owner=rng.choice(["no", "yes"], n))
    y = abs(X["x0"]) + 0.7 * X["x1"] + (X["town"] == "Ely") * (1 + X["x2"] + 2 * (X["owner"] == "yes"))
    X["x1"] = X["x1"].where(rng.random(n) > 0.1)
    return X, y + X["x1"].isna() + 0.3 * rng.standard_normal(n)


def test_the_effects_add_up_to_the_prediction_and_have_the_sizes_of_the_summary():
    X, y = mixed()
    X, y = X.dropna(), y[X["x1"].notna()]
    model = AdditiveLasso().fit(X, y)
    table, layout, total = model.summary(), model.path_._layout, 0
    assert {"x2:town", "town:owner"} <= of_shape(model, "interaction") and table.loc["x1", "shape"] == "linear"
    assert abs(table.loc["x1", "coef"] - 0.7) < 0.05
    points = X.assign(**{name: X[name].astype("category").cat.codes for name in ("town", "owner")}).astype(float)
    for name, size in table["effect"].items():
        at = [points[column].to_numpy() for column in name.split(":")]
        values = effect_values(model._effects, layout, model.coef_[None], layout.labels.index(name), at)[..., 0]
        values = values.diagonal() if len(at) == 2 else values
        assert_allclose([values.std(), values.mean()], [size, 0], atol=1e-9)
        total += values
    assert_allclose(total + y.mean(), model.predict(X), atol=1e-6)


def test_the_chart_names_its_panels_and_stays_small():
    X, y = mixed()
    X = X.assign(town=X["town"] + (X.index % 9).astype(str), day=pd.date_range("2020", periods=len(X)))
    model = AdditiveLasso().fit(X.set_axis(ODD_NAMES, axis=1), y + X.index / 400)
    text = drawn(chart := model.plot_effects(30))[0]
    assert set(ODD_NAMES) <= text and "14 of 27 levels" in text and "2021" in text
    assert (
        any(each.endswith("if missing") for each in text) and max(map(len, chart.to_dict()["datasets"].values())) < 500
    )
    assert "&lt;b&gt;x&lt;/b&gt;" in model._repr_html_() and model.plot().to_dict()
    assert ODD_NAMES[1] not in drawn(model.plot_effects(ODD_NAMES[0]))[0]
    with pytest.raises(ValueError, match=r"no effect of 'a\.c'"):
        model.plot_effects(["a.c"])


@pytest.mark.filterwarnings("ignore::penalpath.DataWarning")
def test_it_joins_compare_the_selector_and_the_command(tmp_path, capsys):
    X, y = mixed(300)
    result = compare(X, y, cv=3, verbose=False)
    assert result.best == "additive" and result.selection.loc["x2:town", "additive"] == 1
    assert "x1=(missing)" in result.model.path_.terms
    assert_allclose(result.predict(X.assign(town="Hull")), result.model.predict(X.assign(town="Hull")))
    assert SelectNonzero(clone(result.model)).fit(X, y).get_support().all()
    X.assign(y=y).to_csv(file := tmp_path / "homes.csv", index=False)
    outputs = ["--report", str(tmp_path / "r.html"), "--coefficients", str(tmp_path / "c.csv")]
    assert main([str(file), "--target", "y", "--method", "lasso,group-lasso,additive", "--folds", "3", *outputs]) == 0
    assert "interaction" in capsys.readouterr().out and "Effects on the response" in (tmp_path / "r.html").read_text()
    assert pd.read_csv(tmp_path / "c.csv", index_col="term").index.str.startswith("x0[").any()


def test_the_coefficients_of_lines_and_pieces_are_in_the_units_of_x():
    X, rng = normal(400, 3)
    X, y = X + 50, X["x0"] + X["x1"] ** 2 + 0.5 * rng.standard_normal(400)
    lines = AdditiveLasso(curves=False, interactions=False).fit(X, y)
    assert_allclose(X @ lines.coef_ + lines.intercept_, lines.predict(X))
    model = AdditiveLasso(interactions=False).fit(X, y)
    pieces = model.path_._layout.basis.pieces
    terms = np.hstack([X, X.to_numpy()[:, pieces.term].clip(pieces.low, pieces.high)])
    assert len(pieces) and model.path_.terms[3] == f"x1[{pieces.low[0]:.6g}, {pieces.high[0]:.6g}]"
    assert_allclose(terms @ model.coef_ + model.intercept_, model.predict(X))
