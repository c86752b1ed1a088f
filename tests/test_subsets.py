"""BOSS, forward stepwise and best subset."""

import tracemalloc
from fractions import Fraction
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from penalpath import BOSS, BestSubset, ForwardStepwise, GammaLasso, PathEdgeWarning, hdf, lagrangian_df, simulate
from tests.support import design, load, public_data, quiet_edge, references, response

pytestmark = quiet_edge


def rss(X, y, columns, weight=None):
    root = np.ones(len(y)) if weight is None else np.sqrt(weight)
    Z = np.column_stack([np.ones(len(y)), X[:, list(columns)]]) * root[:, None]
    return np.sum((y * root - Z @ np.linalg.lstsq(Z, y * root, rcond=1e-11)[0]) ** 2)


@references("boss_*.npz")
def test_agrees_with_bossreg(file):
    case, params = load(file)
    model = BOSS(**params).fit(case["X"], case["y"])
    assert_array_equal(model.order_, case["order"])
    assert model.index_ == case["index"] and model.sigma_ == pytest.approx(case["sigma"])
    stepwise = ForwardStepwise(select="bic").fit(case["X"], case["y"])
    for path, prefix in (model.path_, ""), (stepwise.path_, "fs_"):
        assert_allclose(path.coef, case[f"{prefix}coef"], rtol=0, atol=1e-8)
        assert_allclose(path.intercept, case[f"{prefix}intercept"], rtol=0, atol=1e-8)
        assert_array_equal(path.coef != 0, np.abs(case[f"{prefix}coef"]) > 1e-13)
    if "df" in case:
        assert_allclose(model.path_.df, case["df"], rtol=0, atol=1e-3)


def fires(table):
    numeric = table.drop(columns=["month", "day", "area"])
    products = {f"{a}*{b}": numeric[a] * numeric[b] for a, b in combinations(numeric, 2)}
    return numeric.assign(**products, area=table["area"])


@pytest.mark.parametrize(
    ("name", "target", "prepare", "printed", "predictors"),
    [
        ("boston", "medv", lambda table: table, 3.372, 12.004),
        ("hitters", "Salary", pd.DataFrame.dropna, 233.853, 11.152),
        ("auto", "mpg", lambda table: table.drop(columns=["name", "origin"]), 2.628, 3),
        ("college", "Outstate", lambda table: table, 1565.476, 17.991),
        ("forestfires", "area", fires, 18.603, None),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_table_7_of_the_paper(name, target, prepare, printed, predictors):
    table = prepare(pd.read_csv(public_data(f"{name}.csv")))
    y = table.pop(target).to_numpy()
    X = pd.get_dummies(table, drop_first=True).to_numpy(dtype=float)
    models = [BOSS().fit(X, y, np.arange(len(y)) != i) for i in range(len(y))]
    assert round(np.mean([abs(y[i] - model.predict(X[[i]])[0]) for i, model in enumerate(models)]), 3) == printed
    if predictors:
        assert round(np.mean([np.count_nonzero(model.coef_) + 1 for model in models]), 3) == predictors


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(6, 40),
    p=st.integers(1, 10),
    rho=st.sampled_from([0, 0.7, 0.999]),
    twist=st.booleans(),
)
def test_best_subset_and_stepwise_equal_brute_force(seed, n, p, rho, twist):
    X, rng = design(n, p, rho, seed), np.random.default_rng(seed)
    if twist and p > 3:
        X[:, 3], X[:, -1] = X[:, 0] - X[:, 1], X[:, 2]
    y, weight = response(X, seed=seed), rng.uniform(1, 1.2, n)
    best = BestSubset(select="bic").fit(X, y, weight).path_
    total = best.deviance[0]
    assert len(best) == 1 + min(np.linalg.matrix_rank(X - X.mean(axis=0), tol=1e-9), int(weight.sum()) - 2)
    for size in range(len(best)):
        least = min(rss(X, y, subset, weight) for subset in combinations(range(p), size))
        assert best.deviance[size] == pytest.approx(least, abs=1e-9 * total)
        assert np.count_nonzero(best.coef[size]) == size
        assert weight @ (y - X @ best.coef[size] - best.intercept[size]) ** 2 == pytest.approx(least, abs=1e-9 * total)
    greedy = ForwardStepwise(select="bic").fit(X, y, weight)
    for size in range(len(greedy.order_)):
        least = min(rss(X, y, [*greedy.order_[:size], j], weight) for j in range(p))
        assert greedy.path_.deviance[size + 1] == pytest.approx(least, abs=1e-9 * total)


def test_a_size_limit_changes_no_smaller_best_subset():
    X = design(60, 22, rho=0.8)
    y = np.random.default_rng(0).standard_normal(60)
    whole, limited = (BestSubset(select="bic", max_steps=k).fit(X, y).path_ for k in (None, 3))
    assert_allclose(limited.coef, whole.coef[:4], atol=1e-10)
    assert limited.deviance[3] == pytest.approx(min(rss(X, y, subset) for subset in combinations(range(22), 3)))


def exact_least_squares(X, y):
    """The slopes, by elimination in rational arithmetic."""
    Z = np.array([[Fraction(value) for value in row] for row in np.column_stack([np.ones(len(y)), X, y])])
    system = Z[:, :-1].T @ Z
    for k in range(len(system)):
        system[k] = system[k] / system[k, k]
        for other in set(range(len(system))) - {k}:
            system[other] = system[other] - system[other, k] * system[k]
    return system[1:, -1].astype(float)


def longley_like():
    rng, year = np.random.default_rng(0), np.arange(1947.0, 1963)
    X = np.column_stack(
        [year, *(scale * (year - 1900 + 1e-4 * rng.standard_normal(16)) for scale in (2, 2e4, 50, 1e3))]
    )
    return X, X @ [1800, 15, -0.03, -2, -0.05] + rng.standard_normal(16)


def polynomial():
    x = np.linspace(0, 1, 80)
    return x[:, None] ** np.arange(1, 11), np.sin(7 * x) + 1e-3 * np.random.default_rng(0).standard_normal(80)


@pytest.mark.parametrize("make", [longley_like, polynomial])
@pytest.mark.parametrize("estimator", [BOSS, ForwardStepwise, BestSubset])
def test_ill_conditioned_designs_against_exact_arithmetic(make, estimator):
    X, y = make()
    assert np.linalg.cond((X - X.mean(axis=0)) / X.std(axis=0)) > 1e5
    path = estimator(select="bic").fit(X, y).path_
    assert len(path) == X.shape[1] + 1
    for coef in path.coef[-1:] if estimator is BOSS else path.coef[1:]:
        exact = exact_least_squares(X[:, coef != 0], y) * path._scale[coef != 0]
        assert_allclose((coef * path._scale)[coef != 0], exact, rtol=0, atol=1e-7 * np.abs(exact).max())


def test_dependent_columns_are_skipped():
    X = design(50, 4)
    X = np.column_stack([X, X[:, 0], X[:, 1] + X[:, 2] + 1e9, np.eye(3)[np.arange(50) % 3]])
    model = BOSS().fit(X, response(X))
    assert len(model.order_) == 6 and 4 not in model.order_
    assert model.sigma_**2 == pytest.approx(rss(X, response(X), [0, 1, 2, 3, 6, 7]) / (50 - 6))


def test_criteria_are_the_formulas():
    X = design(30, 25)
    model = BOSS().fit(X, response(X))
    path, df = model.path_, model.path_.df
    assert_allclose(path.deviance, ((response(X) - path.coef @ X.T - path.intercept[:, None]) ** 2).sum(axis=1))
    misfit = np.log(path.deviance / 30)
    assert_allclose(path.criterion("aicc"), np.where(df < 28, misfit + 2 * (df + 1) / (28 - df), np.inf))
    assert_allclose(path.criterion("aic"), misfit + 2 * df / 30)
    assert_allclose(path.criterion("bic"), misfit + df * np.log(30) / 30)
    assert_allclose(path.criterion("cp"), path.deviance + 2 * model.sigma_**2 * df)
    assert_array_equal(BOSS(df="ndf").fit(X, response(X)).path_.df, np.arange(1, 27))


def test_wide_data_takes_its_noise_level_from_the_lasso():
    drawn = simulate.subset_design("sparse-ex3", n=100, p=300)
    lasso = GammaLasso(select="cv").fit(drawn.X, drawn.y)
    model = BOSS().fit(drawn.X, drawn.y)
    residual = drawn.y - lasso.predict(drawn.X)
    assert model.sigma_**2 == pytest.approx(residual @ residual / (99 - np.count_nonzero(lasso.coef_)))
    assert len(model.path_) == 99 and set(range(6)) <= set(np.flatnonzero(model.coef_))
    assert BOSS(max_steps=20).fit(drawn.X, drawn.y).index_ == model.index_


def test_wide_stepwise_has_cp_only_with_a_noise_level():
    X = design(20, 40)
    with pytest.raises(ValueError, match="needs the noise level"):
        ForwardStepwise().fit(X, response(X)).reselect("cp")
    assert ForwardStepwise(select="cp").fit(X, response(X)).sigma_ > 0


def test_max_steps_warns_when_it_binds():
    X = design(80, 10)
    with pytest.warns(PathEdgeWarning, match="Raise max_steps"):
        model = BOSS(max_steps=2).fit(X, response(X))
    whole = BOSS().fit(X, response(X))
    assert np.count_nonzero(model.coef_) == 2 and model.sigma_ == whole.sigma_
    assert_allclose(model.path_.df, whole.path_.df[:3])


@pytest.mark.filterwarnings("error")
def test_the_full_model_is_no_edge():
    X = design(80, 3)
    assert BOSS().fit(X, response(X)).index_ == 3


def test_orthogonal_best_subset_sorts_and_has_hdf():
    drawn = simulate.subset_design("orth-sparse-ex1", n=200, p=180)
    model, z = BestSubset(select="aicc").fit(drawn.X, drawn.y), drawn.X.T @ drawn.y
    for size in 1, 6, 100:
        assert_allclose(model.path_.coef[size], z * (np.abs(z) >= np.sort(np.abs(z))[-size]), atol=1e-10)
    assert_allclose(model.path_.df, hdf(z, model.sigma_) + 1)

    lambdas = np.array([1, 0.01, 1e-3, 0])
    path = BestSubset(select="cp", lambdas=lambdas, sigma=drawn.sigma).fit(drawn.X, drawn.y).path_
    assert_allclose(path.coef, z * (np.abs(z) >= np.sqrt(2 * lambdas[:, None])), atol=1e-10)
    assert_allclose(path.df, lagrangian_df(z, drawn.sigma, lambdas).df + 1)


def test_the_lagrangian_form_on_correlated_columns():
    X = design(40, 6, rho=0.8)
    y, subsets = response(X), [s for size in range(7) for s in combinations(range(6), size)]
    model = BestSubset(lambdas=[20, 2, 0.1]).fit(X, y)
    for lam, coef in zip(model.path_.grid, model.path_.coef, strict=True):
        assert tuple(np.flatnonzero(coef)) == min(subsets, key=lambda s: rss(X, y, s) / 2 + lam * len(s))


@pytest.mark.parametrize(
    ("model", "shape", "message"),
    [
        (BestSubset(select="bic"), (500, 41), "at most 40 correlated columns, and X has 41. Use BOSS"),
        (BestSubset(), (50, 100_000), "Use BOSS"),
        (BestSubset(max_steps=15), (20, 40), "max_steps can be at most 8"),
        (BestSubset(df="hdf"), (30, 5), "only for orthogonal columns"),
        (BOSS(df="hfd"), (30, 5), "Did you mean 'hdf'"),
        (BOSS(sigma=0), (30, 5), "sigma must be"),
        (BOSS(max_steps=1.5), (30, 5), "max_steps must be"),
    ],
    ids=str,
)
def test_refusals(model, shape, message):
    X = design(*shape)
    with pytest.raises(ValueError, match=message):
        model.fit(X, response(X))


def test_a_huge_sparse_x_needs_max_steps_and_stays_sparse():
    rng = np.random.default_rng(0)
    X = sparse.hstack([design(6000, 3), sparse.random_array((6000, 50_000), density=1e-3, rng=rng)], format="csr")
    with pytest.raises(ValueError, match="Set max_steps"):
        BOSS().fit(X, response(X))
    tracemalloc.start()
    model = BOSS(max_steps=10, sigma=1).fit(X, response(X))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert set(model.order_[:3]) == {0, 1, 2} and peak < 100e6  # dense, X takes 2.4 GB
