"""Models that a release pickled still open, whole."""

import gzip
import pickle

import pytest
from numpy.testing import assert_allclose
from sklearn.base import is_classifier

from penalpath import Comparison
from tests.stored_models import STORED
from tests.support import quiet_edge


@quiet_edge
@pytest.mark.parametrize("release", ["0.1.0"])
def test_stored_models_predict_and_move(release):
    for model, X, arguments, expected in pickle.loads(gzip.decompress((STORED / f"{release}.pickle.gz").read_bytes())):
        is_comparison = isinstance(model, Comparison)
        predict = model.decision_function if not is_comparison and is_classifier(model) else model.predict
        assert_allclose(predict(X, **arguments), expected)
        assert len(model.summary()) and "<table" in model._repr_html_() and model.plot()
        if not is_comparison:
            assert model.reselect("bic").index_ == model.path_.criterion("bic").argmin()
