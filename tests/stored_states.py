"""Models in unusual states, each with all that a user can see of it. `tests.stored_models` writes them."""

import copy
import functools

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import penalpath as pp
from tests.support import design, response

X, WIDE = design(40, 4), design(20, 30)
Y, COUNTS, STUDY = response(X), response(X, "poisson"), {"study": np.arange(40) % 2}
SURVIVAL = np.rec.fromarrays([np.arange(40) % 5 > 0, np.exp(Y / 4)], names="event,time")
MESSY = pd.DataFrame(
    {"id": range(40), "x": np.where(X[:, 1] > 1, np.nan, X[:, 0]), "town": ["Ely", None, "York", "Ely"] * 10}
)


def unusual_models():
    """(model, X, the arguments of its prediction)."""
    short = {"n_lambdas": 5}
    yield pp.GammaLasso([0, 3], cv=3, free=[1], **short).fit(X, Y).reselect(2), X, {}
    yield pp.GammaLasso(lambdas=[2, 1]).fit(sparse.csr_array(X), Y, np.arange(40) % 3), X, {}
    yield pp.GammaLasso(family="poisson", **short).fit(X, COUNTS, offset=X[:, 3]), X, {"offset": 0.5}
    yield pp.GammaLassoClassifier(**short).fit(X, np.where(X[:, 0] > 0, "yes", "no")), X, {}  # keeps a warning
    yield pp.PACS("oscar", **short).fit(WIDE, WIDE[:, :12].sum(axis=1)), WIDE, {}
    yield pp.BestSubset(lambdas=[9, 1], cv=3).fit(X, Y), X, {}
    yield pp.TunedRidge(select="hyper").fit(X, Y), X, {}
    yield pp.MCP(lambdas=[1, 0.5], cv=3).fit(X, Y), X, {}
    yield pp.IntegrativeBoosting("logistic", similarity=0.5, n_steps=5).fit(X, np.median(Y) < Y, **STUDY), X, STUDY
    yield pp.IntegrativeBoosting("cox", similarity=[0, 1], n_steps=5, cv=2).fit(X, SURVIVAL, **STUDY), X, STUDY
    yield pp.IntegrativeMCP("individual", lambdas=[1, 0.5], cv=2).fit(X, Y, **STUDY), X, STUDY
    quiet = {"cv": 3, "verbose": False}
    yield pp.compare(MESSY, Y, "lasso", **quiet), MESSY, {}
    yield pp.compare(MESSY, Y, LinearRegression(), **quiet), MESSY, {}
    yield pp.compare(X, np.median(Y) < Y, make_pipeline(pp.GammaLassoClassifier(**short)), **quiet), X, {}


def _attributes(model):
    """The public fitted attributes, with the path and its scores as tables."""
    if isinstance(model, pp.Comparison):
        return {name: getattr(model, name) for name in ("best", "family", "errors", "selection", "notes", "verdict")}
    seen = {name: value for name, value in vars(model).items() if name.endswith("_") and not name.startswith("_")}
    seen["path_"], seen["every step"] = model.path_.to_frame(), np.asarray(model.path_.coef)
    return seen | ({"cv_": np.array([model.cv_.mean, model.cv_.se])} if "cv_" in seen else {})


def observed(model, X, arguments):
    seen = _attributes(model) | {"summary": model.summary(), "predict": model.predict(X, **arguments)}
    if hasattr(model, "predict_proba") and getattr(model, "family", "binomial") == "binomial":
        seen["predict_proba"] = model.predict_proba(X, **arguments)
    if hasattr(model, "predict_survival"):
        seen["predict_survival"] = model.predict_survival(X, [0.5, 2], **arguments)
    if hasattr(model, "reselect"):
        seen |= {f"by {select}": copy.copy(model).reselect(select).coef_ for select in ("bic", 0, -1)}
    return seen


def unfinished_models():
    """Models that have seen the first so many rows of X and Y by `partial_fit`."""
    for model, rows in (pp.GammaLasso(lambdas=[1, 0.1], cv=3), 25), (pp.BOSS(), 2), (pp.TunedRidge(), 25):
        yield model.partial_fit(X[:rows], Y[:rows]), rows


def states():
    return {
        "unusual": [(*case, observed(*case)) for case in unusual_models()],
        "unfinished": list(unfinished_models()),
        "unfitted": [pp.GammaLasso(2), pp.PACSClassifier(), pp.IntegrativeBoosting("aft")],
        "functions": [
            functools.partial(pp.edf),
            pp.read_table,
            pp.compare,
            pp.hdf,
            pp.lagrangian_df,
            pp.logrank_splits,
        ],
    }
