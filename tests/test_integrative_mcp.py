"""IntegrativeMCP: optimality, peers, and the forms that studies come in."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.model_selection import PredefinedSplit

from penalpath import MCP, IntegrativeMCP
from penalpath.simulate import study_design
from tests.support import quiet_edge

pytestmark = quiet_edge
PENALTIES = ["sparse_group", "group", "individual", "pooled"]
every_penalty = pytest.mark.parametrize("penalty", PENALTIES)


def small(n=40, p=15, **arguments):
    return study_design(n, p, markers=(4, 4, 4), shared=2, **arguments)


def least_squares_forms(drawn, loss):
    """Each study's standardized X, centred response, weights that sum to 1, and column scales."""
    for m in range(3):
        X, y = drawn.X[drawn.study == m], drawn.y[drawn.study == m]
        weight = np.ones(len(y))
        if loss == "aft":
            event, time = (drawn.survival[name][drawn.study == m] for name in ("event", "time"))
            curve = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf
            y, weight = np.log(time), curve.evaluate(time * (1 - 1e-12)) - curve.evaluate(time)
        weight = weight / weight.sum()
        scale = np.sqrt(weight @ (X - weight @ X) ** 2)
        yield (X - weight @ X) / scale, y - weight @ y, weight, scale


@settings(max_examples=30)
@given(
    st.sampled_from([12, 130]),
    st.sampled_from([0, 0.3, 0.8, 1]),
    st.sampled_from([0, 1 / 3, 0.9]),
    st.sampled_from(["squared", "aft"]),
    st.sampled_from([0.2, 0.9]),
    st.integers(0, 99),
)
def test_sparse_group_optimality(p, share, concavity, loss, rho, seed):
    drawn = small(p=p, rho=rho, random_state=seed)
    model = IntegrativeMCP(loss=loss, group_share=share, concavity=concavity, select="bic", n_lambdas=25)
    path = model.fit(drawn.X, drawn.survival if loss == "aft" else drawn.y, study=drawn.study).path_
    forms = list(least_squares_forms(drawn, loss))
    assert not path.coef[0].any() and (len(path) == 1 or path.coef[1].any())
    for step, lam in enumerate(path.grid):
        b = path.coef[step] * [scale for *_, scale in forms]
        g = np.array([(w * (y - Z @ row)) @ Z for (Z, y, w, _), row in zip(forms, b, strict=True)])
        length, own = np.linalg.norm(b, axis=0), (1 - share) * np.maximum(lam - concavity * np.abs(b), 0)
        pull = share * np.maximum(np.sqrt(3) * lam - concavity * length, 0)
        left = g - pull * b / np.where(length > 0, length, 1)
        assert_allclose(left[b != 0], (own * np.sign(b))[b != 0], atol=1e-7)
        excess = np.linalg.norm(np.maximum(np.abs(left) - own, 0), axis=0)
        assert (excess <= pull * (length == 0) + 1e-7).all()


@pytest.mark.parametrize("share", [0.4, 1])
def test_without_concavity_it_is_the_sparse_group_lasso(share):
    drawn, b = small(), cp.Variable((3, 15))
    forms = list(least_squares_forms(drawn, "squared"))
    loss = sum(cp.sum_squares(y - Z @ b[m]) / 80 for m, (Z, y, *_) in enumerate(forms))
    penalty = share * np.sqrt(3) * cp.sum(cp.norm(b, axis=0)) + (1 - share) * cp.sum(cp.abs(b))
    cp.Problem(cp.Minimize(loss + 0.2 * penalty)).solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    model = IntegrativeMCP(concavity=0, group_share=share, lambdas=0.2).fit(drawn.X, drawn.y, study=drawn.study)
    assert_allclose(model.coef_ * [scale for *_, scale in forms], b.value, atol=1e-5)


@pytest.mark.parametrize("rule", ["cv", "bic", "aicc"])
def test_individual_is_mcp_in_each_study(rule):
    drawn = small()
    y, fold = drawn.y * (1 + 9 * (drawn.study == 1)), np.arange(120) % 4
    model = IntegrativeMCP("individual", cv=PredefinedSplit(fold)).fit(drawn.X, y, study=drawn.study).reselect(rule)
    for m in range(3):
        rows = drawn.study == m
        alone = MCP(1 / 3, cv=PredefinedSplit(fold[rows]), select=rule).fit(drawn.X[rows], y[rows])
        assert_allclose(model.coef_[m], alone.coef_, atol=1e-7)
        assert np.isclose(model.intercept_[m], alone.intercept_)


def test_pooled_is_mcp_on_the_centred_studies():
    drawn = small()
    table = pd.DataFrame(np.column_stack([drawn.X * (1 + drawn.study[:, None]), drawn.y]))[5:]
    study = drawn.study[5:]
    centred, moved = (table - table.groupby(study).transform("mean")).to_numpy(), table.to_numpy() + 7 * study[:, None]
    path = IntegrativeMCP("pooled", select="bic").fit(moved[:, :-1], moved[:, -1], study=study).path_
    alone = MCP(1 / 3, select="bic").fit(centred[:, :-1], centred[:, -1]).path_
    for m in range(3):
        assert_allclose(path.coef[:, m], alone.coef, atol=1e-7)
    assert_allclose([path.deviance, path.df], [alone.deviance, alone.df + 2])


def test_the_threshold_cuts_small_effects_and_the_rule_chooses_it():
    drawn = study_design(p=60, shared=0)
    whole, cut = (
        IntegrativeMCP("group", threshold=t, select="bic").fit(drawn.X, drawn.y, study=drawn.study) for t in (0, 0.4)
    )
    scale = np.array([drawn.X[drawn.study == m].std(axis=0) for m in range(3)])
    coef = np.asarray(whole.path_.coef)
    assert_array_equal(cut.path_.coef, coef * (np.abs(coef * scale) >= 0.4))
    assert np.isclose(cut.path_.deviance[cut.index_], np.sum((drawn.y - cut.predict(drawn.X, study=drawn.study)) ** 2))
    assert IntegrativeMCP("group", threshold=[0, 0.4, 5]).fit(drawn.X, drawn.y, study=drawn.study).threshold_ == 0.4


@every_penalty
def test_cross_validation_is_the_held_out_error(penalty):
    drawn, fold, grid = small(), np.arange(120) % 3, np.geomspace(1, 0.1, 6)
    model = IntegrativeMCP(penalty, group_share=0.5, lambdas=grid, cv=PredefinedSplit(fold))
    model.fit(drawn.X, drawn.y, study=drawn.study).reselect(-1)
    errors = []
    for test in (fold == k for k in range(3)):
        refit = (
            clone(model).set_params(cv=None, select="bic").fit(drawn.X[~test], drawn.y[~test], study=drawn.study[~test])
        )
        errors.append(
            np.mean((drawn.y[test] - refit.reselect(-1).predict(drawn.X[test], study=drawn.study[test])) ** 2)
        )
    assert np.isclose(model.cv_.mean[-1], np.mean(errors))


@every_penalty
@pytest.mark.parametrize("loss", ["squared", "aft"])
def test_weights_are_repeated_rows_and_sparse_is_dense(penalty, loss):
    drawn, count, fold = small(), np.random.default_rng(0).integers(0, 4, 120), np.arange(120) % 3
    y, rows = drawn.survival if loss == "aft" else drawn.y, np.repeat(np.arange(120), count)
    model = IntegrativeMCP(penalty, loss=loss, group_share=0.5, lambda_min_ratio=0.1, n_lambdas=10)
    weighted = (
        clone(model).set_params(cv=PredefinedSplit(fold)).fit(sparse.csr_array(drawn.X), y, count, study=drawn.study)
    )
    repeated = model.set_params(cv=PredefinedSplit(fold[rows])).fit(drawn.X[rows], y[rows], study=drawn.study[rows])
    assert_allclose(weighted.path_.coef, repeated.path_.coef, atol=1e-6)
    assert_allclose(weighted.cv_.mean, repeated.cv_.mean, rtol=1e-6)


@every_penalty
def test_studies_as_frames_with_an_unmeasured_feature(penalty):
    drawn, names = small(), ["Oslo", "Rome", "<b>x</b>"]
    X = {name: pd.DataFrame(drawn.X[drawn.study == m]).add_prefix("g") for m, name in enumerate(names)}
    y = {name: drawn.survival[drawn.study == m] for m, name in enumerate(names)}
    X["Rome"] = X["Rome"].drop(columns="g0")
    model = pickle.loads(pickle.dumps(IntegrativeMCP(penalty, loss="aft").fit(X, y)))
    assert not model.path_.coef[:, 1, 0].any() and np.isnan(model.summary().loc["g0", "Rome"])
    assert model.score(X, y) > 0.7 and (model.predict({"Rome": X["Rome"]})["Rome"] > 0).all()
    assert model.plot().to_dict() and "&lt;b&gt;" in model._repr_html_()
    assert model.path_.to_frame()["nonzero"][model.index_] == np.count_nonzero(model.coef_)


@every_penalty
def test_a_constant_response_in_one_study_or_all(penalty):
    drawn = small()
    model = IntegrativeMCP(penalty).fit(drawn.X, np.full(120, 0.3), study=drawn.study)
    assert not model.coef_.any() and np.allclose(model.intercept_, 0.3) and model.plot().to_dict()
    model.fit(drawn.X, drawn.y * (drawn.study > 0), study=drawn.study)
    assert model.coef_[0].any() == (penalty == "pooled") and not model.path_.to_frame().isna().any(axis=None)


def test_one_study_is_mcp():
    drawn = small()
    for penalty in PENALTIES:
        path = IntegrativeMCP(penalty, group_share=0.5, select="bic").fit(drawn.X, drawn.y).path_
        assert_allclose(path.coef[:, 0], MCP(1 / 3, select="bic").fit(drawn.X, drawn.y).path_.coef, atol=1e-6)


def test_errors_name_the_cause():
    drawn = small()
    with pytest.raises(ValueError, match="Did you mean 'sparse_group'"):
        IntegrativeMCP("sparse group").fit(drawn.X, drawn.y)
    with pytest.raises(ValueError, match="loss='cox' is not one of 'squared', 'aft'"):
        IntegrativeMCP(loss="cox").fit(drawn.X, drawn.survival)
    drawn.survival["event"][drawn.study == 2] = False
    with pytest.raises(ValueError, match="Study 2 has no event"):
        IntegrativeMCP(loss="aft").fit(drawn.X, drawn.survival, study=drawn.study)
