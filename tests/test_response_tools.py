"""Classes, several responses and survival times in `compare`, the command and the path explorer."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import mean_tweedie_deviance
from sklearn.model_selection import KFold, cross_val_score

from penalpath import CoxLasso, DataWarning, GammaLasso, GammaLassoClassifier, compare, explore
from penalpath.cli import main
from tests.cox_reference import outcome
from tests.multivariate_reference import classes, responses
from tests.support import design, drawn, quiet_edge, response
from tests.test_command import output
from tests.test_cox import partial_likelihood
from tests.test_explore import assert_the_code_gives_the_model, table

pytestmark = quiet_edge
X = pd.DataFrame(design(150, 5), columns=list("abcde"))
KIND = np.array(["=x", "<b>y</b>", "z"])[classes(X.to_numpy())]
SCORES, TIMES = (
    pd.DataFrame(responses(X.to_numpy(), 2), columns=["u", "v"]),
    outcome(X.to_numpy(), distinct=30, late=True),
)
QUICK = {"cv": KFold(3), "n_jobs": 1, "verbose": False}


@pytest.mark.parametrize(
    ("y", "peer", "scoring"),
    [(KIND, LogisticRegression(), "neg_log_loss"), (SCORES, LinearRegression(), "neg_mean_squared_error")],
)
def test_the_errors_are_scikit_learns(y, peer, scoring):
    result = compare(X, y, {"peer": peer, "ours": "lasso"}, **QUICK)
    assert_allclose(result.errors["peer"], -cross_val_score(peer, X, y, scoring=scoring, cv=KFold(3)))
    assert result.summary().loc["ours", "explained"] > 0.1 and set(result.selection.index) <= set(X)
    assert np.shape(result.predict(X)) == np.shape(y) and drawn(result.plot())[0]


def test_a_survival_fold_is_scored_by_the_partial_likelihood_that_it_adds():
    result = compare(X, TIMES, "lasso", **QUICK)
    for k, (train, test) in enumerate(KFold(3).split(X)):
        risk = CoxLasso().fit(X.iloc[train], TIMES.iloc[train]).predict(X)
        added = [
            partial_likelihood(TIMES, eta)[0] - partial_likelihood(TIMES.iloc[train], eta[train])[0]
            for eta in (0 * risk, risk)
        ]
        assert_allclose(result.errors["lasso"][k] - result.errors["baseline"][k], 2 * np.diff(added)[0] / len(test))


@pytest.mark.parametrize(("y", "further"), [(KIND, {"grouped-lasso", "additive"}), (SCORES, set()), (TIMES, set())])
def test_every_default_method_runs_and_rows_without_a_response_are_dropped(y, further):
    y = pd.DataFrame(y).astype(object if y is KIND else float)
    y.iloc[7, -1] = np.nan
    with pytest.warns(DataWarning, match="Dropped 1 row"):
        result = compare(X, y, **QUICK)
    assert set(result.errors) == {"baseline", "lasso", "gamma-lasso", "elastic-net", "ridge"} | further


def test_numbered_classes_and_tweedies_power_are_asked_for():
    codes = classes(X.to_numpy())
    assert compare(X, codes, "lasso", **QUICK).family == "gaussian"
    assert compare(X, codes, "lasso", family="multinomial", **QUICK).predict_proba(X).shape == (150, 3)
    y = response(X.to_numpy(), "tweedie")
    result = compare(X, y, "lasso", family="tweedie", power=1.2, **QUICK)
    assert result.model.power == 1.2
    assert_allclose(result.errors["baseline"][0], mean_tweedie_deviance(y[:50], np.full(50, y[50:].mean()), power=1.2))


@pytest.fixture
def file(tmp_path, monkeypatch):
    status = np.where(TIMES["event"], "dead", "alive")
    pd.concat([X, SCORES, TIMES.add_prefix("t_")], axis=1).assign(kind=KIND, status=status).to_csv(
        tmp_path / "all.csv", index=False
    )
    monkeypatch.chdir(tmp_path)
    return "all.csv"


@pytest.mark.parametrize(
    ("options", "model", "y"),
    [
        ("--target kind", GammaLassoClassifier(), KIND),
        ("--target u,v", GammaLasso(), SCORES),
        ("--target t_time --event t_event --start t_start", CoxLasso(), TIMES),
        ("--target t_time --event status=dead", CoxLasso(), TIMES[["event", "time"]]),
    ],
)
def test_the_command_writes_the_estimators_model(file, options, model, y, capsys):
    used = options.replace(",", " ").replace("=", " ").split()
    others = [name for name in pd.read_csv(file) if name not in [*X, *used]]
    files = ["--coefficients", "terms.csv", "--report", "page.html"]
    output(capsys, file, *options.split(), "--drop", ",".join(others), "--method", "lasso", "--folds", 3, *files)
    written = pd.read_csv("terms.csv")
    assert_allclose(written["coef"], model.fit(X, y).summary()["coef"], rtol=1e-6)
    assert y is not KIND or (
        set(written["class"]) == {"'=x", "<b>y</b>", "z"} and "<b>y" not in Path("page.html").read_text()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--target t_time --event status", "as in --event status="),
        ("--target t_time --event status=ded", "is never 'ded'"),
        ("--target t_time --event statsu", "Did you mean 'status'"),
        ("--target t_time --event t_time", "already part"),
        ("--target t_time --start t_start", "give --event"),
        ("--target t_time --family cox", "give --event"),
        ("--target u,v --event t_event", "one column of times"),
        ("--target u,v --family poisson", "needs --family gaussian"),
        ("--target t_time --event t_event --family gaussian", "needs --family cox"),
        ("--target u,kind", "'kind' of the response must hold numbers"),
        ("--target u --family multinomial", "continuous"),
        ("--target u --power 1.5", "tweedie"),
    ],
)
def test_a_mistake_in_the_response_is_named(file, options, message, capsys):
    assert main([file, *options.split()]) == 2 and message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("y", "arguments"),
    [
        (KIND, {}),
        (classes(X.to_numpy()), {"family": "multinomial", "grouped": True}),
        (SCORES, {}),
        (TIMES, {"strata": np.arange(150) % 2}),
    ],
)
def test_the_explorer_shows_the_model_that_its_code_fits(y, arguments):
    explorer = explore.paths(X, y, gamma=[0, 3], **arguments)
    assert_the_code_gives_the_model(explorer)
    for shown in explorer, explore.paths(explorer.model):
        assert shown.error is None
        bars = table(shown, "bars").query(f"which == {shown.controls['which'].value} and step == {shown.model.index_}")
        assert_allclose(abs(bars["effect"]).max(), shown.model.summary()["effect"].abs().max(), rtol=1e-3)
