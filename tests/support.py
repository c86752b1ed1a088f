"""Inputs and helpers that several test files share."""

import _thread
import gc
import json
import os
import signal
import subprocess
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import vl_convert
from scipy import sparse
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from penalpath import GammaLasso, GammaLassoClassifier

REFERENCE = Path(__file__).parent / "reference"
DATA = Path(os.environ.get("PENALPATH_DATA", Path(__file__).parents[2] / "shared" / "data"))
CSV_TARGETS = {
    "auto.csv": "mpg",
    "boston.csv": "medv",
    "college.csv": "Outstate",
    "forestfires.csv": "area",
    "hitters.csv": "Salary",
    "plasma.csv": "betaplasma",
    "pollution.csv": "mort",
    "trim32.csv": "y",
}
FAMILIES = ["gaussian", "binomial", "poisson"]
MEAN = {"gaussian": lambda eta: eta, "binomial": expit, "poisson": np.exp}

ODD_NAMES = ["<b>x</b>", "=1+1", "a.b", "x[0]", 'it\'s "so"', "$a$ \\ é"]
quiet_edge = pytest.mark.filterwarnings("ignore::penalpath.PathEdgeWarning")


def references(pattern):
    files = sorted(REFERENCE.glob(pattern))
    assert files
    return pytest.mark.parametrize("file", files, ids=lambda file: file.stem)


def load(file):
    with np.load(file) as arrays:
        case = dict(arrays)
    return case, json.loads(str(case["params"]))


def store_r_answers(script, table, file):
    """Run an R `script` on `table`, which it sees as `d`, and write as JSON all that it gives to `save`."""
    opening = """d <- read.csv("data.csv")
    save <- function(name, values) writeLines(format(as.numeric(values), digits = 15), paste0(name, ".out"))"""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder) / "data.csv", index=False)
        Path(folder, "script.R").write_text(opening + script)
        subprocess.run(["Rscript", "script.R"], cwd=folder, check=True)
        answers = {found.stem: np.loadtxt(found).tolist() for found in sorted(Path(folder).glob("*.out"))}
    file.write_text(json.dumps(answers) + "\n")


def public_data(name):
    if not (DATA / name).exists():
        pytest.skip(f"{name} is other people's data, and is not in PENALPATH_DATA")
    return DATA / name


def lasso_for(family, **arguments):
    return (GammaLassoClassifier if family == "binomial" else GammaLasso)(family=family, **arguments)


def plain_logistic(**options):
    """scikit-learn's logistic regression with no penalty. From 1.10 it calls the penalty `alpha`."""
    return LogisticRegression(
        **{"alpha": 1e-15} if "alpha" in LogisticRegression().get_params() else {"C": 1e15}, **options
    )


def design(n, p, rho=0.3, seed=0):
    """Equally correlated columns of different means and scales."""
    rng = np.random.default_rng(seed)
    X = np.sqrt(rho) * rng.standard_normal((n, 1)) + np.sqrt(1 - rho) * rng.standard_normal((n, p))
    return (X + rng.uniform(-1, 1, p)) * rng.uniform(0.5, 2, p)


def response(X, family="gaussian", seed=0):
    """A response that depends on the first three columns."""
    rng = np.random.default_rng(seed + 1000)
    first = dense(X[:, :3]).astype(float)
    signal = (first - first.mean(axis=0)) @ np.array([1, -0.8, 0.6])[: first.shape[1]]
    signal = signal / (signal.std() or 1)
    if family == "gaussian":
        return 2 + 1.5 * signal + rng.standard_normal(len(signal))
    if family == "poisson":
        return rng.poisson(np.exp(0.7 + 0.6 * signal.clip(-4, 4))).astype(float)
    mean = np.exp(1.5 + 0.6 * signal.clip(-4, 4))
    if family == "gamma":
        return rng.gamma(3, mean / 3)
    if family == "tweedie":  # a Poisson number of exponential amounts, whose power is 1.5
        return rng.gamma(rng.poisson(2 * np.sqrt(mean)), np.sqrt(mean) / 2)
    if family == "negative_binomial":
        return rng.negative_binomial(6, 6 / (6 + mean)).astype(float)
    if family == "huber":
        return 2 + 1.5 * signal + rng.standard_t(2, len(signal))
    y = (1.5 * signal + rng.logistic(size=len(signal)) > 0).astype(float)
    y[:2] = 0, 1
    return y


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def assert_same_path(first, second, tolerance=1e-7):
    for name in "grid", "coef", "intercept", "df", "deviance":
        a, b = dense(getattr(first.path_, name)), dense(getattr(second.path_, name))
        np.testing.assert_allclose(a, b, rtol=0, atol=tolerance * np.abs(b).max(), err_msg=name)
    assert first.index_ == second.index_


def drawn(chart):
    """The text of a chart as Vega renders it, and its number of lines."""
    svg = ElementTree.fromstring(vl_convert.vegalite_to_svg(chart.to_dict()))
    lines = sum(node.get("aria-roledescription") == "line mark" for node in svg.iter())
    return {node.text for node in svg.iter() if node.text}, lines


@contextmanager
def interrupted():
    """Press Ctrl-C shortly, and expect it to come out. A background job starts with that signal ignored."""
    before, timer = (
        signal.signal(signal.SIGINT, signal.default_int_handler),
        threading.Timer(0.2, _thread.interrupt_main),
    )
    gc.disable()  # an interrupt that lands in a collector's callback is swallowed
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            yield
    finally:
        timer.cancel()
        gc.enable()
        signal.signal(signal.SIGINT, before)
