"""GroupLasso: optimality in every family, peers, the df, leave-one-out, and each form of `feature_groups`."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit

from penalpath import GammaLasso, GammaLassoClassifier, GroupLasso, GroupLassoClassifier
from penalpath.lasso import df as df_module
from penalpath.lasso import group_df, hessian_trace, multivariate_df
from penalpath.solver.matrices import dense as dense_module
from tests.group_conditions import EVERY_FAMILY, assert_optimal, divergence, draw, estimator
from tests.support import assert_same_path, dense, design, quiet_edge, response

pytestmark = [quiet_edge, pytest.mark.filterwarnings("ignore::penalpath.SaturationWarning")]


@settings(max_examples=100)
@given(
    seed=st.integers(0, 10**6),
    p=st.sampled_from([2, 7, 40, 130]),
    rho=st.sampled_from([0, 0.6, 0.99]),
    family=st.sampled_from(EVERY_FAMILY),
    gamma=st.sampled_from([0, 0, 2]),
    within=st.sampled_from([0, 0, 0.5, 0.95]),
    l1_ratio=st.sampled_from([1, 1, 0.5]),
    flags=st.tuples(*[st.booleans()] * 6),
)
def test_every_step_is_optimal(seed, p, rho, family, gamma, within, l1_ratio, flags):
    (is_sparse, weighted, standardize, intercept, uneven, bounded), rng = flags, np.random.default_rng(seed)
    X = design(60, p, rho, seed)
    X = sparse.csr_array(X * (rng.random(X.shape) < 0.6)) if is_sparse else X
    y, weight = draw(X, family, seed), rng.uniform(1, 3, 60) if weighted else None
    arguments = {"gamma": gamma, "within": within, "l1_ratio": l1_ratio, "standardize": standardize}
    arguments |= {"feature_groups": rng.integers(0, p // 4 + 1, p), "fit_intercept": intercept, "n_lambdas": 12}
    arguments["penalty_weights"] = np.append(rng.uniform(0.5, 2, p - 1), 0) if uneven else None
    arguments["bounds"] = (-rng.choice([0, 0.1, np.inf], p), rng.choice([0.1, np.inf], p)) if bounded else None
    model = estimator(family, True, lambda_min_ratio=0.03, tol=1e-14, **arguments).fit(X, y, weight)
    assert_optimal(model, X, y, weight)
    assert np.isfinite(model.path_.df).all()
    penalized = np.asarray(dense(model.path_.coef))[..., : p - uneven]
    assert not penalized[0].any() and (len(penalized) == 1 or penalized[1].any())


@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial"])
@pytest.mark.parametrize("within", [0, 0.3])
def test_wide_data_with_rough_gradients_and_an_implicit_hessian(family, within, monkeypatch):
    monkeypatch.setattr(dense_module, "ALWAYS_STORED", 50)
    X = design(40, 1800)
    y = draw(X, family)
    arguments = {"feature_groups": np.arange(1800) % 60, "within": within, "n_lambdas": 8, "lambda_min_ratio": 0.05}
    model, other = (estimator(family, True, tol=1e-14, **arguments).fit(form, y) for form in (X, sparse.csc_array(X)))
    assert_optimal(model, X, y)
    assert_allclose(np.asarray(dense(model.path_.coef)), np.asarray(dense(other.path_.coef)), atol=1e-6)
    assert_allclose(
        model.path_.df, other.path_.df, rtol=1e-2 if family == "multinomial" else 1e-4
    )  # that of the probes
    assert_allclose(model.path_.grid, other.path_.grid, rtol=1e-12)


def test_a_factor_of_thousands_of_levels():
    rng = np.random.default_rng(0)
    codes, other = rng.integers(0, 2500, 12_000), rng.integers(0, 5, 12_000)
    X = sparse.csr_array((np.ones(24_000), (np.tile(np.arange(12_000), 2), np.r_[codes, 2500 + other])))
    y = rng.standard_normal(2500)[codes] + rng.standard_normal(12_000)
    model = GroupLasso(feature_groups=np.arange(2505) // 2500, n_lambdas=12, lambda_min_ratio=0.1).fit(X, y)
    counts = np.bincount(codes)[codes]
    # With nearly orthogonal columns of equal standardized length, every level is shrunk by the same share.
    means = np.bincount(codes, y - y.mean())[codes] / counts
    share = np.linalg.norm(model.predict(X) - y.mean()) / np.linalg.norm(means)
    assert_allclose(model.path_.df[model.index_], share * len(set(codes)), rtol=0.03)


def test_the_path_is_skglms():
    from skglm import GroupLasso as Peer

    X = design(60, 30)
    X, y = (X - X.mean(axis=0)) / X.std(axis=0), response(X)
    sizes = [3, 1, 6, 10, 4, 6]
    path = GroupLasso(feature_groups=np.repeat(range(6), sizes), tol=1e-14, lambda_min_ratio=0.01).fit(X, y).path_
    for step in 10, 50, 99:
        peer = Peer(sizes, path.grid[step], np.sqrt(sizes), tol=1e-12, max_iter=1000).fit(X, y)
        assert_allclose(path.coef[step], peer.coef_, atol=1e-6)


def test_the_sparse_group_logistic_fit_is_cvxpys():
    X = design(80, 12)
    y, beta, intercept = response(X, "binomial"), cp.Variable(12), cp.Variable()
    eta, sized = X @ beta + intercept, cp.multiply(X.std(axis=0), beta)
    penalty = 0.6 * sum(2 * cp.norm(sized[j::3]) for j in range(3)) + 0.4 * cp.norm1(sized)
    cp.Problem(cp.Minimize(cp.sum(cp.logistic(eta)) - y @ eta + 80 * 0.03 * penalty)).solve(cp.CLARABEL)
    model = GroupLassoClassifier(feature_groups=np.arange(12) % 3, within=0.4, lambdas=0.03, tol=1e-12).fit(X, y)
    assert_allclose(model.coef_, beta.value, atol=2e-4)


@pytest.mark.parametrize("gamma", [0, 3])
def test_groups_of_one_or_an_l1_penalty_alone_give_the_gamma_lasso(gamma):
    X = design(60, 12)
    y, codes = response(X), draw(X, "multinomial")
    for arguments in {}, {"within": 0.5}, {"feature_groups": np.arange(12) // 4, "within": 1}:
        assert_same_path(GroupLasso(gamma, **arguments).fit(X, y), GammaLasso(gamma).fit(X, y))
    grid = {"gamma": gamma, "lambda_min_ratio": 0.1, "tol": 1e-14}
    assert_same_path(
        GroupLassoClassifier(**grid).fit(X, codes), GammaLassoClassifier(grouped=True, **grid).fit(X, codes), 1e-5
    )


VARIANTS = [{}, {"within": 0.5}, {"l1_ratio": 0.5, "free": [1]}, {"bounds": (-0.1, 0.2)}]
VARIANTS += [{"standardize": False, "fit_intercept": False, "penalty_weights": np.linspace(0.5, 2, 12)}]


@pytest.mark.parametrize("family", ["gaussian", "several"])
@pytest.mark.parametrize("arguments", VARIANTS, ids=lambda arguments: "-".join(arguments))
def test_the_df_are_the_divergence(family, arguments):
    X = design(10, 12)
    y = draw(X, family)
    model = GroupLasso(feature_groups=np.arange(12) % 4, lambdas=[0.4, 0.1, 0.02], tol=1e-16, **arguments).fit(X, y)
    assert_allclose(model.path_.df, divergence(model, X, y), atol=2e-3)


def vaiter_df(model, X, size):
    """The trace for a logistic fit with groups of one `size`."""
    Z, path = (X - X.mean(axis=0)) / X.std(axis=0), model.path_
    for lam, coef, intercept in zip(path.grid, dense(path.coef), path.intercept, strict=True):
        mean, theta = expit(X @ coef + intercept), coef * X.std(axis=0)
        used, P = np.flatnonzero(np.append(1, theta)), np.zeros((len(theta) + 1,) * 2)
        for start in np.flatnonzero(theta[::size]) * size:
            own, span = theta[start : start + size], slice(start + 1, start + size + 1)
            P[span, span] = (np.eye(size) - np.outer(own, own) / (own @ own)) / np.linalg.norm(own)
        A = np.column_stack([np.ones(len(X)), Z])[:, used] * np.sqrt(mean * (1 - mean))[:, None]
        yield np.trace(np.linalg.solve(A.T @ A + len(X) * lam * np.sqrt(size) * P[used][:, used], A.T @ A))


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize(
    ("shape", "change", "tolerance"),
    [
        ((60, 20), None, 1e-4),
        ((30, 200), (group_df, "_FREE_WORK", np.inf), 1e-4),
        ((60, 20), (hessian_trace, "_MIN_SINGLE", 0), 1e-4),
        ((60, 20), (group_df, "EXACT_TRACE_LIMIT", 0), 1e-4),
        ((200, 150), (group_df, "_FREE_WORK", 1), 0.03),
    ],
    ids=["hessian", "wide", "single-precision", "columns", "interpolated"],
)
def test_each_way_to_the_logistic_df(form, shape, change, tolerance, monkeypatch):
    if change:
        monkeypatch.setattr(*change)
    X = design(*shape)
    model = GroupLassoClassifier(feature_groups=np.arange(shape[1]) // 10, lambda_min_ratio=0.05, tol=1e-12)
    model.fit(form(X), response(X, "binomial"))
    assert_allclose(model.path_.df, list(vaiter_df(model, X, 10)), rtol=tolerance)


@pytest.mark.parametrize("family", ["binomial", "multinomial"])
def test_probed_df_are_within_their_error(family, monkeypatch):
    X = design(300, 200)
    y, arguments = draw(X, family), {"feature_groups": np.arange(200) // 10, "lambdas": [0.02, 0.01]}
    exact = GroupLassoClassifier(**arguments).fit(X, y).path_.df
    for module, name in (
        (group_df, "EXACT_TRACE_LIMIT"),
        (df_module, "EXACT_TRACE_LIMIT"),
        (multivariate_df, "_MAX_EXACT"),
    ):
        monkeypatch.setattr(module, name, 0)
    probed = GroupLassoClassifier(**arguments).fit(X, y).path_.df
    assert (probed != exact).all() and (abs(probed - exact) < 3 * np.sqrt(exact / 4)).all()


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "multinomial"])
@pytest.mark.parametrize("arguments", [{}, {"within": 0.5, "l1_ratio": 0.5}], ids=str)
def test_leave_one_out_is_near_real_refits(family, arguments):
    X = design(70, 9)
    grid = {"feature_groups": np.arange(9) // 3, "lambdas": [0.06, 0.03, 0.015], "cv": 70}
    model = estimator(family, True, select="loo", **grid, **arguments).fit(X, draw(X, family))
    assert_allclose(model.loo_.mean, model.cv_.mean, rtol=0.05)


def test_gaussian_data_in_blocks():
    da = pytest.importorskip("dask.array")
    X = design(400, 12)
    y, model = response(X), GroupLasso(1, feature_groups=np.arange(12) % 4, within=0.2)
    assert_same_path(GroupLasso(**model.get_params()).fit(da.from_array(X, 200), y), model.fit(X, y), 1e-6)
    with pytest.raises(ValueError, match="needs X in memory"):
        GroupLassoClassifier().fit(da.from_array(X, 200), y > 2)


def towns():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(design(300, 3), columns=["a", "b", "c"])
    X = X.assign(town=rng.choice(list("pqrst"), 300), colour=rng.choice(list("wxyz"), 300))
    return X, X["a"] + 2 * (X["town"] == "p") + rng.standard_normal(300)


def test_a_categorical_column_enters_whole():
    model = GroupLasso(select="bic").fit(*towns())
    for name in "town", "colour":
        used = model.path_.coef[:, model.feature_groups_ == name] != 0
        assert (used.all(axis=1) == used.any(axis=1)).all()
    assert list(model.summary()["group"]) == ["", "a", *["town"] * 5] and "2 of 5 groups" in model._repr_html_()


def test_every_form_of_the_groups():
    X, y = towns()
    forms = [
        ["ac", "b", "ac", "town", "colour"],
        np.array([7, 1, 7, 3, 3, 3, 3, 3, 0, 0, 0, 0]),
        [["a", "c"]],
        [[0, 2], [1]],
        {"both": ["a", "c"], "one": "b"},
        {"a": 1, "c": 1},
        pd.Series({"c": "x", "a": "x"}),
        [0, None, 0, np.nan, None],
    ]
    first, *others = (GroupLasso(feature_groups=form, tol=1e-14).fit(X, y) for form in forms)
    assert ((first.path_.coef[:, 0] != 0) == (first.path_.coef[:, 2] != 0)).all()
    for other in others:
        assert_same_path(first, other)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"feature_groups": [["a", "b"], ["b", "c"]]}, "puts 'b' in two groups"),
        ({"feature_groups": [["a", "twon"]]}, "Did you mean 'town'"),
        ({"feature_groups": [0, 1]}, "2 entries, but X has 5 columns"),
        ({"feature_groups": 3}, "a label for each column"),
        ({"within": 1.5}, "within must be a number in"),
    ],
)
def test_bad_groups(arguments, message):
    with pytest.raises(ValueError, match=message):
        GroupLasso(**arguments).fit(*towns())


@pytest.mark.parametrize(("p", "criterion"), [(30, "aicc"), (200, "loo"), (3000, "cv")])
def test_where_columns_outnumber_rows_a_held_out_criterion_chooses(p, criterion):
    X = design(60, p, 0)
    model = GroupLasso(feature_groups=np.arange(p) % 6).fit(X, response(X))
    assert f"chosen by {criterion}" in model._repr_html_()


@pytest.mark.parametrize("within", [0, 0.5])
def test_groups_that_straddle_the_bands_of_a_large_hessian(within):
    X, groups = (
        design(1500, 1150, rho=0.05),
        np.repeat(np.arange(100), np.resize([3, 1, 7, 2, 70, 5, 1, 9, 4, 13], 100)),
    )
    options = {"lambda_min_ratio": 1e-4, "n_lambdas": 3, "tol": 1e-16, "select": "bic"}
    model = GroupLasso(feature_groups=groups, within=within, **options).fit(X, y := response(X))
    assert np.count_nonzero(model.path_.coef_at(-1)) > 1000
    assert_optimal(model, X, y)
