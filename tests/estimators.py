"""The estimators of one model, and the data and forms of X that each is tried on."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.base import is_classifier

from penalpath import (
    BOSS,
    MCP,
    PACS,
    AdaptiveLasso,
    AdaptiveLassoClassifier,
    BestSubset,
    ForwardStepwise,
    GammaLasso,
    GammaLassoClassifier,
    GroupLasso,
    GroupLassoClassifier,
    PACSClassifier,
    RelaxedLasso,
    TunedRidge,
)
from tests.support import FAMILIES, design, response

ESTIMATORS = [
    GammaLasso(),
    GammaLasso(2, l1_ratio=0.8),
    GammaLasso(1, family="poisson"),
    GammaLasso(family="gamma"),
    GammaLasso(family="tweedie", power=1.3),
    GammaLasso(family="negative_binomial"),
    GammaLasso(family="huber"),
    GammaLassoClassifier(),
    GroupLasso(within=0.3),
    GroupLassoClassifier(),
    BOSS(),
    ForwardStepwise(),
    BestSubset(),
    TunedRidge(),
    PACS(),
    PACS("oscar", family="poisson"),
    PACSClassifier(),
    AdaptiveLasso(cv=3),
    AdaptiveLasso("marginal", select="aicc"),
    AdaptiveLasso(family="poisson", select="aicc"),
    AdaptiveLassoClassifier(select="bic"),
    RelaxedLasso(cv=3),
    MCP([0, 0.3, 0.8], cv=3),
]


def every(keep=lambda model: True):
    return pytest.mark.parametrize("model", [m for m in ESTIMATORS if keep(m)], ids=repr, indirect=True)


def family_of(model):
    return getattr(model, "family", "binomial" if is_classifier(model) else "gaussian")


def has_canonical_link(model):
    return family_of(model) in FAMILIES


def width(model, p):
    """The wide cases, narrowed for the methods whose time grows fastest."""
    return min(p, {BestSubset: 16, PACS: 64, PACSClassifier: 64}.get(type(model), p))


def data(model, n=70, p=8):
    X = design(n, width(model, p))
    return X, response(X, family_of(model))


def frame(model, n=90):
    X, y = data(model, n, 3)
    town = np.where(X[:, 0] > 0.5, "York", np.resize(["Bath", "Ely"], n))
    return pd.DataFrame({"town": town, "age": X[:, 1], "dose": X[:, 2], "lift": np.resize(["n", "y", "y"], n)}), y


def output(model, X):
    return model.decision_function(X) if is_classifier(model) else model.predict(X)


def takes(name):
    return lambda model: name in model.get_params()


def set_if_taken(model, **arguments):
    return model.set_params(**{name: value for name, value in arguments.items() if takes(name)(model)})


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def with_duplicate_entries(X):
    half = sparse.csr_array(X / 2)
    return sparse.csr_array((half.data.repeat(2), half.indices.repeat(2), 2 * half.indptr), shape=X.shape)


FORMS = {
    "csr": sparse.csr_array,
    "csc": sparse.csc_matrix,
    "coo-int": lambda X: sparse.coo_array(X.astype(np.int8)),
    "duplicate-entries": with_duplicate_entries,
    "float32": lambda X: X.astype(np.float32),
    "float16": lambda X: X.astype(np.float16),
    "big-endian": lambda X: X.astype(">f8"),
    "uint8": lambda X: X.astype(np.uint8),
    "bool": lambda X: X.astype(bool),
    "column-major": np.asfortranarray,
    "read-only": lambda X: read_only(X.T).T,
    "strided": lambda X: X.repeat(2, axis=1)[:, ::2],
    "list": np.ndarray.tolist,
    "pandas": pd.DataFrame,
    "pandas-nullable": lambda X: pd.DataFrame(X).astype("Int64"),
    "pandas-sparse": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0)),
    "polars": pl.DataFrame,
}
# The others are converted to one of these on the way in.
KEPT_AS_GIVEN = [
    "csr",
    "csc",
    "float32",
    "float16",
    "big-endian",
    "uint8",
    "bool",
    "column-major",
    "read-only",
    "strided",
]
