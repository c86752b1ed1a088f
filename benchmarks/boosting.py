"""Integrative boosting beside the matrix-vector products that the method calls for."""

from functools import partial

import numpy as np

from benchmarks import workloads
from benchmarks.timing import medians, peak_bytes, print_table, timed, verdict
from penalpath import IntegrativeBoosting


def boosting(repeats: int) -> None:
    model, rows = IntegrativeBoosting(similarity=0.5, n_steps=150), []
    for n, p, count, target in (100, 1000, 3, 4), (50_000, 100, 1, None):
        X, y, study = workloads.studies(n, p, count)
        parts = [(np.asfortranarray(X[study == m]), y[study == m]) for m in range(count)]

        def products(parts: list = parts) -> None:
            for _ in range(2 * 150):
                for part, residual in parts:
                    residual @ part

        fit = partial(model.fit, X, y, study=study)
        seconds = medians({"ours": timed(fit), "products": timed(products)}, repeats)
        ratio, times = seconds["ours"] / seconds["products"], [f"{seconds[who]:.3f}" for who in ("ours", "products")]
        row = [f"{count} × {n:,} × {p:,}", *times, f"{ratio:.1f}×", verdict(ratio, target, at_most=True)]
        rows.append([*row, f"{peak_bytes(fit) / X.nbytes:.2f}"])
    header = [
        "Studies × rows × features",
        "Fit, s",
        "Two X'r a move, s",
        "Ours against them",
        "Target",
        "Peak copies of X",
    ]
    print_table("150 boosting steps", header, rows)
