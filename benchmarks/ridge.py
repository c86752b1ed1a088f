"""TunedRidge beside scikit-learn's RidgeCV."""

from functools import partial

import numpy as np
from sklearn.linear_model import RidgeCV

from benchmarks import workloads
from benchmarks.timing import medians, peak_bytes, print_table, timed, verdict
from penalpath import TunedRidge

TARGETS = {"square": 2.5, "tall": 30, "wide": 3}


def ridge(repeats: int) -> None:
    rows = []
    for name, shape in workloads.SHAPES.items():
        X, y, *_ = workloads.regression(*shape)
        ours, theirs = partial(TunedRidge().fit, X, y), partial(RidgeCV(np.geomspace(1e-2, 1e6, 100)).fit, X, y)
        seconds = medians({"ours": timed(ours), "theirs": timed(theirs)}, repeats)
        ratio = seconds["theirs"] / seconds["ours"]
        times = [f"{seconds[who]:.3f}" for who in ("ours", "theirs")]
        rows.append(
            [name, *times, f"{ratio:.1f}×", verdict(ratio, TARGETS[name]), f"{peak_bytes(ours) / X.nbytes:.2f}"]
        )
    header = ["Workload", "TunedRidge, s", "RidgeCV, s", "Against ours", "Target", "Peak copies of X"]
    print_table("Ridge: eleven rules, against leave-one-out on 100 alphas", header, rows)
