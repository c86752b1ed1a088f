"""PACS against a conic solver."""

import tracemalloc
from contextlib import suppress

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import PoissonRegressor

from penalpath import PACS, GammaLasso, PACSClassifier, PathEdgeWarning, SaturationWarning, TunedRidge, simulate
from penalpath.pacs import path as path_module
from tests.support import (
    MEAN,
    ODD_NAMES,
    assert_same_path,
    design,
    drawn,
    load,
    plain_logistic,
    public_data,
    quiet_edge,
    references,
    response,
)

pytestmark = [quiet_edge, pytest.mark.filterwarnings("ignore:Solution may be inaccurate")]
SCHEMES = ["adcorr", "adaptive", "scaled", "correlation", "oscar"]


def unit(X):
    lengths = np.linalg.norm(X - X.mean(axis=0), axis=0)
    return (X - X.mean(axis=0)) / lengths, lengths


def paper_weights(scheme, Z, pilot, exponent=1, c=0.5):
    """One weight for each row of `contrasts`."""
    j, k = np.triu_indices(Z.shape[1], 1)
    r, ones = (Z.T @ Z)[j, k], np.ones(Z.shape[1])
    adaptive = np.abs(contrasts(len(ones)) @ pilot) ** -exponent if scheme.startswith("ad") else None
    return {
        "scaled": lambda: np.r_[ones, np.sqrt(2 * (1 - r)), np.sqrt(2 * (1 + r))],
        "correlation": lambda: np.r_[ones, 1 / (1 - r), 1 / (1 + r)],
        "adaptive": lambda: adaptive,
        "adcorr": lambda: adaptive / np.r_[ones, 1 - r, 1 + r],
        "oscar": lambda: np.r_[c * ones, np.full(2 * len(r), (1 - c) / 2)],
    }[scheme]()


def contrasts(p):
    eye, (j, k) = np.eye(p), np.triu_indices(p, 1)
    return np.vstack([eye, eye[j] - eye[k], eye[j] + eye[k]])


def objective(Z, y, weights, lam, beta):
    sizes = np.abs(contrasts(len(beta)) @ beta)
    return np.sum((y - Z @ beta) ** 2) + lam * weights[sizes > 0] @ sizes[sizes > 0]


def conic_solution(Z, y, weights, lam):
    beta, M, finite = cp.Variable(Z.shape[1]), contrasts(Z.shape[1]), np.isfinite(weights)
    cost = cp.sum_squares(y - Z @ beta) + lam * weights[finite] @ cp.abs(M[finite] @ beta)
    problem = cp.Problem(cp.Minimize(cost), [] if finite.all() else [M[~finite] @ beta == 0])
    with suppress(cp.SolverError):
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    if beta.value is None:
        reject()  # Clarabel gives up on some weights that span twelve orders; outside a property test this is an error
    return beta.value, cost.value


def assert_no_worse_than_cvxpy(model, X, y, weights, steps):
    Z, y = unit(X)[0], y - y.mean()
    for step in steps:
        lam, beta = model.path_.grid[step], model.reselect(step).standardized_coef_
        assert objective(Z, y, weights, lam, beta) <= conic_solution(Z, y, weights, lam)[1] * (1 + 1e-8)


@references("pacs_*.npz")
def test_agrees_with_the_reference(file):
    case, params = load(file)
    model = PACS(**params, lambdas=case["lambdas"]).fit(case["X"], case["y"])
    assert_allclose(model.path_.coef, case["coef"], rtol=0, atol=1e-5)
    Z, y = unit(case["X"])[0], case["y"] - case["y"].mean()
    weights = paper_weights(params["weights"], Z, np.linalg.lstsq(Z, y)[0])
    for step, lam in enumerate(case["lambdas"]):
        beta = model.reselect(step).standardized_coef_
        assert objective(Z, y, weights, lam, beta) == pytest.approx(case["objective"][step], rel=1e-8)
        assert len(model.groups_) == len(set(np.abs(beta)) - {0}) == case["n_groups"][step] == model.path_.df[step] - 1


@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([6, 15, 60]),
    p=st.integers(2, 18),
    rho=st.sampled_from([0, 0.8, 0.999]),
    orders=st.sampled_from([1, 12]),
    duplicates=st.booleans(),
)
def test_any_weights_are_no_worse_than_cvxpy(seed, n, p, rho, orders, duplicates):
    rng = np.random.default_rng(seed)
    X = design(n, p, rho, seed) * rng.choice([-1, 1], p)
    if duplicates:
        X[:, -1] = -2 * X[:, 0]
    y, weights = response(X, seed=seed), 10 ** (orders * (rng.random(p * p) ** 4 - 0.5))
    model = PACS(np.split(weights, [p, p * (p + 1) // 2]), lambdas=np.geomspace(1, 1e-3, 7) / np.median(weights))
    assert_no_worse_than_cvxpy(model.fit(X, y), X, y, weights, [0, 3, 6])


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("shape", [(60, 12), (14, 25)])
def test_each_scheme_is_no_worse_than_cvxpy(scheme, shape):
    X = design(*shape, rho=0.7) * np.resize([1, -1], shape[1])
    y, (Z, lengths) = response(X), unit(X)
    pilot = TunedRidge(select="aic" if shape[0] > shape[1] else "gcvc").fit(X, y).coef_ * lengths
    model = PACS(scheme, exponent=1.5, c=0.8).fit(X, y)
    assert not model.path_.coef[0].any()
    assert PACS(scheme, exponent=1.5, c=0.8, lambdas=model.path_.grid[0] * 0.9999).fit(X, y).coef_.any()
    steps = np.linspace(0, len(model.path_) - 1, 5).astype(int)
    assert_no_worse_than_cvxpy(model, X, y, paper_weights(scheme, Z, pilot, 1.5, 0.8), steps)


def test_infinite_weights_are_constraints():
    X, weights = design(40, 6), np.ones(36)
    minus, plus = np.ones((6, 6)), np.ones((6, 6))
    weights[2] = minus[0, 1] = minus[1, 0] = plus[3, 5] = plus[5, 3] = np.inf
    weights[6:] = np.r_[minus[np.triu_indices(6, 1)], plus[np.triu_indices(6, 1)]]
    model = PACS((weights[:6], minus, np.triu(plus)), lambdas=[0.1, 0.01, 0]).fit(X, response(X))
    assert_no_worse_than_cvxpy(model, X, response(X), weights, range(3))
    beta = model.standardized_coef_
    assert beta[0] == beta[1] != 0 and beta[3] == -beta[5] != 0 and beta[2] == 0


@pytest.mark.parametrize("scheme", ["adcorr", "adaptive", "correlation", "oscar"])
def test_perfectly_correlated_columns_are_one_group(scheme):
    X = design(50, 4)
    model = PACS(scheme).fit(np.column_stack([X, 3 - 7 * X[:, 0]]), response(X))
    assert any(group.get("x0") == 1 == -group.get("x4", 0) for group in model.groups_)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_flipping_a_column_flips_only_its_coefficient(scheme):
    X, flip = design(50, 9, rho=0.7), np.array([1, -1, 1, 1, -1, 1, 1, 1, 1])
    plain, flipped = (PACS(scheme).fit(X * signs, response(X)).path_ for signs in (1, flip))
    assert_allclose(flipped.coef * flip, plain.coef, atol=1e-7)
    assert_array_equal(flipped.df, plain.df)


def test_oscar_with_c_1_is_the_lasso():
    X = design(30, 50)
    ours = PACS("oscar", c=1).fit(X, response(X)).path_
    lasso = GammaLasso(lambdas=ours.grid / (2 * np.sqrt(30)), tol=1e-14).fit(X, response(X)).path_
    assert_allclose(ours.coef, lasso.coef, atol=1e-7)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_oscar_without_a_gram_matrix_is_the_same(family, form, monkeypatch):
    X, weight = design(30, 45) * (np.random.default_rng(0).random((30, 45)) < 0.4), np.linspace(1, 2, 30)
    X[:, 7] = 1
    expected = PACS("oscar", family=family).fit(X, response(X, family), weight)
    monkeypatch.setattr(path_module, "MAX_PAIRWISE", 10)
    assert_same_path(PACS("oscar", family=family).fit(form(X), response(X, family), weight), expected, 1e-6)


def test_oscar_goes_far_beyond_the_pairwise_limit():
    X = design(60, 30_000, rho=0)
    y = response(X)
    with pytest.raises(ValueError, match=r"at most 2,000 terms.*'oscar'"):
        PACS().fit(X, y)
    tracemalloc.start()
    model = PACS("oscar", c=0.9999, n_lambdas=12, lambda_min_ratio=0.5).fit(X, y).reselect(-1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # A sorted-L1 optimum: the sorted gradient's partial sums stay under the penalty's, and meet them in total.
    Z, beta = unit(X)[0], model.standardized_coef_
    gradient = 2 * Z.T @ (y - Z @ beta) / model.lambda_
    slopes = 0.9999 + 1e-4 * np.arange(29_999, -1, -1)
    assert (np.cumsum(np.sort(np.abs(gradient))[::-1]) <= np.cumsum(slopes) * (1 + 1e-9)).all()
    assert gradient @ beta == pytest.approx(slopes @ np.sort(np.abs(beta))[::-1]) and beta.any()
    assert peak < 2 * X.nbytes


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_glms_minimize_the_least_squares_approximation(family):
    X = design(150, 6, rho=0.6)
    y, (Z, _), options = response(X, family), unit(X), {"solver": "newton-cholesky", "tol": 1e-12}
    mle = (plain_logistic(**options) if family == "binomial" else PoissonRegressor(alpha=0, **options)).fit(Z, y)
    pilot, mean = mle.coef_.ravel(), MEAN[family](Z @ mle.coef_.ravel() + mle.intercept_)
    ones = np.column_stack([np.ones(150), Z])
    covariance = np.linalg.inv(ones.T @ (ones * (mean * (1 - mean) if family == "binomial" else mean)[:, None]))
    L = np.linalg.cholesky(np.linalg.inv(covariance[1:, 1:])).T
    model = (PACSClassifier if family == "binomial" else PACS)(family=family, pilot="ols").fit(X, y)
    for step in 0, 8, 20, 45:
        expected = conic_solution(L, L @ pilot, paper_weights("adcorr", Z, pilot), model.path_.grid[step])[0]
        assert_allclose(model.reselect(step).standardized_coef_, expected, atol=1e-4)
        assert MEAN[family](X @ model.coef_ + model.intercept_).mean() == pytest.approx(y.mean())


def test_a_poisson_offset_is_an_exposure():
    X, exposure = design(300, 5), np.random.default_rng(0).uniform(1, 50, 300)
    y = np.random.default_rng(1).poisson(exposure * np.exp(0.3 * X[:, 0] - 1))
    model = PACS(family="poisson").fit(X, y, offset=np.log(exposure))
    assert_allclose([model.intercept_, *model.coef_], [-1, 0.3, 0, 0, 0, 0], atol=0.05)


def test_separable_classes_need_the_ridge_pilot():
    X = design(80, 4)
    y = X[:, 0] > np.median(X[:, 0])
    X[:, 0] += y
    with pytest.raises(ValueError, match=r"no maximum.*'ridge'"):
        PACSClassifier(pilot="ols").fit(X, y)
    with pytest.warns(SaturationWarning, match="separable") as caught:
        assert PACSClassifier().fit(X, y).score(X, y) == 1
    assert len(caught) == 1


def test_a_pilot_of_the_users_own():
    X = pd.DataFrame(design(50, 4), columns=list("abcd"))
    y = response(X.to_numpy())
    slopes = pd.Series(np.linalg.lstsq(X.assign(one=1), y)[0][:4], index=X.columns)
    for pilot in slopes[::-1], list(slopes):
        assert_same_path(PACS(pilot=pilot).fit(X, y), PACS(pilot="ols").fit(X, y))


def test_groups_in_the_summary_and_the_chart():
    sample = simulate.grouping_design(3, n=400)
    X = pd.DataFrame(sample.X * np.r_[1, -10, np.ones(8)], columns=[*ODD_NAMES, *"wxyz"])
    model = PACS().fit(X, sample.y)
    assert model.groups_ == [dict(zip(ODD_NAMES, [1, -1, 1], strict=False)), dict.fromkeys(ODD_NAMES[3:5], 1)]
    table = model.summary()
    assert list(table.index) == ["(intercept)", *ODD_NAMES[:5]]
    assert list(table["group"][1:]) == [0, 0, 0, 1, 1] and list(table["sign"][1:]) == [1, -1, 1, 1, 1]
    assert {"<b>x</b> (+)", "=1+1 (−)", "w"} <= drawn(model.plot_groups())[0]
    assert "Groups along the path" in drawn(PACS().fit(X, np.ones(400)).plot_groups())[0]


def test_example_1_finds_its_group_as_often_as_the_paper():
    draws = [simulate.grouping_design(1, random_state=seed) for seed in range(40)]
    found = [{"x0": 1, "x1": 1, "x2": 1} in PACS().fit(draw.X, draw.y).groups_ for draw in draws]
    assert np.mean(found) > 0.89 - 3 * np.sqrt(0.89 * 0.11 / 40)


@pytest.mark.parametrize("name", ["pollution", "plasma"])
@pytest.mark.filterwarnings("error")
def test_real_data(name):
    X = pd.read_csv(public_data(f"{name}.csv"))
    X = X if name == "pollution" else X[X["betaplasma"] > 0].drop(columns="retplasma")
    y = X.pop("mort") if name == "pollution" else np.log(X.pop("betaplasma"))
    model = PACS().fit(X, y)
    assert 0 < len(model.groups_) < np.count_nonzero(model.coef_) and model.score(X, y) > 0.1


def test_a_short_grid_warns():
    X = design(60, 5)
    with pytest.warns(PathEdgeWarning, match="Lower lambda_min_ratio"):
        PACS(lambda_min_ratio=0.7).fit(X, response(X))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": "adcor"}, "Did you mean 'adcorr'"),
        ({"weights": np.ones(4)}, "three arrays"),
        ({"weights": (1, -1, 1)}, "differences must be at least 0"),
        ({"weights": (1, 1, np.ones((3, 3)))}, "sums must be 4 × 4"),
        ({"weights": (1, np.arange(16).reshape(4, 4), 1)}, "symmetric"),
        ({"weights": (0, 1, 0)}, "no penalty"),
        ({"pilot": "OLS"}, "Did you mean 'ols'"),
        ({"pilot": [1, 2]}, "each of X's 4 terms"),
        ({"c": 2}, "c must be"),
        ({"family": "binomial"}, "PACSClassifier"),
    ],
)
def test_bad_arguments(arguments, message):
    X = design(30, 4)
    with pytest.raises(ValueError, match=message):
        PACS(**arguments).fit(X, response(X))
