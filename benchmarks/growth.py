"""Time and memory at ten times the rows."""

from functools import partial

from scipy import sparse

from benchmarks import workloads
from benchmarks.timing import medians, peak_bytes, print_table, timed, verdict
from benchmarks.workloads import GRID
from penalpath import BOSS, PACS, GammaLasso, GammaLassoClassifier, IntegrativeBoosting, TunedRidge

ROWS, COLUMNS = (20_000, 200_000), 100
JOBS = {
    "lasso": GammaLasso(**GRID),
    "lasso, 10 folds": GammaLasso(select="cv", **GRID),
    "logistic lasso": GammaLassoClassifier(**GRID),
    "logistic lasso, sparse": GammaLassoClassifier(**GRID),
    "BOSS": BOSS(),
    "ridge": TunedRidge(),
    "PACS": PACS(),
    "boosting": IntegrativeBoosting(n_steps=150),
}


def growth(repeats: int) -> None:
    rows = []
    for name, model in JOBS.items():
        fits = {}
        for n in ROWS:
            X, y, *_ = workloads.regression(n, COLUMNS, family=getattr(model, "family", "gaussian"))
            fits[str(n)] = partial(model.fit, sparse.csc_array(X * (X > 1.3)) if "sparse" in name else X, y)
        before, after = medians({n: timed(fit) for n, fit in fits.items()}, min(repeats, 5)).values()
        small, large = map(peak_bytes, fits.values())
        ratios = after / before, large / small
        figures = [f"{after:.2f}", f"{ratios[0]:.1f}×", f"{large / 1e6:.0f}", f"{ratios[1]:.1f}×"]
        rows.append([name, *figures, verdict(max(ratios), 12, at_most=True)])
    title = f"From {ROWS[0]:,} to {ROWS[1]:,} rows, on {COLUMNS} columns"
    print_table(title, ["Fit", "Seconds", "Growth", "Peak MB", "Growth", "Target"], rows)
