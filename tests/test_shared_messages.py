"""Every estimator that takes an argument, or an input, refuses a bad one in the same words."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import is_classifier

import penalpath
from penalpath.base.estimator import PathEstimator
from tests.support import design, response

X = design(60, 4)
PUBLIC = [getattr(penalpath, name) for name in penalpath.__all__]
CLASSES = [one for one in PUBLIC if isinstance(one, type) and issubclass(one, PathEstimator)]
ARGUMENTS = [
    *["gamma", "l1_ratio", "lambdas", "n_lambdas", "lambda_min_ratio", "tol", "max_iter", "bounds", "penalty_weights"],
    *["standardize", "standardize_gamma", "fit_intercept", "missing", "unknown", "min_frequency", "weight_type"],
    *["cv", "n_jobs"],
]


def response_for(estimator):
    if estimator is penalpath.CoxLasso:
        return pd.DataFrame({"event": np.arange(len(X)) % 3 > 0, "time": np.exp(response(X) / 3)})
    return pd.Series(response(X, "binomial" if is_classifier(estimator()) else "gaussian"))


def assert_one_refusal(estimators, attempt, named):
    messages = set()
    for estimator in estimators:
        with pytest.raises((ValueError, TypeError), match=named) as refusal:
            attempt(estimator, response_for(estimator))
        messages.add((refusal.type, str(refusal.value).replace(estimator.__name__, "")))
    assert len(estimators) > 1 and len(messages) == 1


@pytest.mark.parametrize("bad", ["oops", -1.5])
@pytest.mark.parametrize("name", ARGUMENTS)
def test_a_bad_argument(name, bad):
    taking = [estimator for estimator in CLASSES if name in estimator().get_params()]
    assert_one_refusal(taking, lambda estimator, y: estimator(**{name: bad}).fit(X, y), name)


BAD_INPUTS = {
    "infinity": lambda model, y: model.fit(np.where(X[3, 1] == X, np.inf, X), y),
    "sample_weight is negative": lambda model, y: model.fit(X, y, sample_weight=-np.ones(len(X))),
    "indexes of X and y disagree": lambda model, y: model.fit(pd.DataFrame(X, index=y.index + 1), y),
    "requires y": lambda model, y: model.fit(X, None),
    "Expected 2D array": lambda model, y: model.fit(X[:, 0], y),
}


@pytest.mark.parametrize("cause", BAD_INPUTS)
def test_a_bad_input(cause):
    assert_one_refusal(CLASSES, lambda estimator, y: BAD_INPUTS[cause](estimator(), y), cause)
