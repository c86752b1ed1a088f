"""The study runner and the papers' metrics. The notebooks in nbs/studies each run a few replicates."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression

from docs.navigation import ROOT
from docs.studies import metrics
from docs.studies.published import beside
from docs.studies.runner import FULL_RUN, Study, cells
from penalpath import BOSS, simulate
from tests.stored_models import RELEASES

calls = []


def model_error(seed, snr, stop_after=None):
    if len(calls) == stop_after:
        raise KeyboardInterrupt
    calls.append(seed)
    drawn = simulate.subset_design(n=60, p=10, snr=snr, random_state=seed)
    return {("BOSS", "error"): drawn.model_error(BOSS().fit(drawn.X, drawn.y).coef_)}


def study(replicates=6, snr=(1, 7), **arguments):
    return Study("error", model_error, cells(snr=snr), replicates, **arguments)


@pytest.mark.usefixtures("own_worker_processes")
def test_the_result_does_not_depend_on_the_workers_or_the_other_cells():
    serial = study().run()
    assert_frame_equal(study().run(n_jobs=2), serial, check_exact=True)
    assert_frame_equal(study(snr=[7]).run(), serial[1:].reset_index(drop=True), check_exact=True)


def test_an_interrupted_study_resumes(tmp_path, capsys):
    expected = study().run()
    calls.clear()
    with pytest.raises(KeyboardInterrupt):
        study(setup=lambda snr: {"stop_after": 7}).run(logs=tmp_path)
    [log] = tmp_path.iterdir()
    log.write_text(log.read_text()[:-9])  # the last line, cut short
    assert_frame_equal(study().run(logs=tmp_path, verbose=True), expected, check_exact=True)
    assert len(calls) == 13 and len(set(calls)) == 12 and "6/6" in capsys.readouterr().err
    study().run(logs=tmp_path)
    assert len(calls) == 13


def test_the_standard_error_of_a_mean():
    [draws], table = study(60, [1]).draws(), study(60, [1]).run()
    assert table["value"][0] == draws.mean().item() and table["se"][0] == pytest.approx(draws.sem().item(), rel=0.15)


def test_a_table_is_stored_by_a_full_run_and_otherwise_checked(tmp_path, monkeypatch):
    with monkeypatch.context() as full:
        full.setenv(FULL_RUN, str(tmp_path))
        full.setattr("docs.studies.runner.Parallel", lambda *_, **__: lambda jobs: [f(*a) for f, a, _ in jobs])
        stored = study().table(folder=tmp_path)
    calls.clear()
    assert_frame_equal(study().table(folder=tmp_path), stored)
    assert len(calls) == 2
    stored.assign(method="other", version="0").to_csv(tmp_path / "error.csv", index=False)
    with pytest.raises(ValueError, match="no longer gives"):
        study().table(folder=tmp_path)


def test_z_combines_both_errors_and_the_rounding(tmp_path):
    (tmp_path / "paper.csv").write_text("method,printed,printed_se\na,1.0,0.4\nb,1.00,\nc,2,\n")
    ours = pd.DataFrame({"method": list("abc"), "value": [2.0, 2.2, 2.4], "se": [0.3, 0.3, 0], "replicates": 400})
    both = beside(ours, "paper", 1600, tmp_path)
    np.testing.assert_allclose(
        both["z"], [1 / np.sqrt(0.25 + 0.01 / 12), 1.2 / np.sqrt(0.1125 + 1e-4 / 12), 0.4 * 12**0.5]
    )
    assert list(both["differs"]) == [False, True, False]


def test_the_cp_oracle_is_the_best_nested_model():
    drawn = simulate.decay_design(80, 60, decay=5)
    fits = [LinearRegression().fit(drawn.X[:, :k], drawn.y).predict(drawn.X[:, :k]) for k in range(1, 41)]
    best = np.argmin([np.sum((drawn.y - fit) ** 2) + 2 * drawn.sigma**2 * k for k, fit in enumerate(fits)])
    mask, fitted = metrics.cp_oracle(drawn.X, drawn.y, drawn.sigma)
    assert mask.sum() == best + 1 and np.allclose(fitted, fits[best])
    assert metrics.discovery_rates(np.arange(4.0), np.array([1, 1, 0, 0])) == (2 / 3, 1 / 2)


def test_the_metrics_on_a_small_case():
    truth = np.array([2.0, 2, 1, 0])
    assert metrics.positives(np.array([1.0, 0, 3, 3]), truth) == (2, 1)
    assert metrics.discovery_rates(np.zeros(4), truth) == (0, 0)
    assert metrics.groups_correctly([{"x0": 1, "x1": 1}, {"x2": 1}, {"x3": 1}], truth)
    assert not metrics.groups_correctly([{"x0": 1, "x1": 1, "x2": 1}], truth)


@pytest.mark.parametrize("file", sorted((ROOT / "nbs/studies/results").glob("*.csv")), ids=lambda file: file.stem)
def test_each_stored_table_names_its_version_and_has_a_page(file):
    assert pd.read_csv(file, dtype=str)["version"].isin(RELEASES).all()
    assert any(f'\\"{file.stem}\\"' in page.read_text() for page in file.parents[1].glob("*.ipynb"))
