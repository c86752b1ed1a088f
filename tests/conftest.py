import gc

import pytest
from hypothesis import settings
from sklearn.base import clone

gc.set_threshold(100_000)  # the imports leave millions of objects, which each collection would walk
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture
def model(request):
    """A fresh copy of the estimator that `tests.estimators.every` names."""
    return clone(request.param)
