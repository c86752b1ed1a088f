"""What a new process pays: imports, and compiling after an install."""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.timing import medians, print_table, timed, verdict

BASELINE = "import sklearn.linear_model, pandas, numba"
SMALL_FIT = """
import numpy as np, penalpath
X = np.random.default_rng(0).standard_normal((100, 10))
penalpath.GammaLasso().fit(X, X[:, 0] + X[::-1, 1])
"""


def startup(repeats: int) -> None:
    with tempfile.TemporaryDirectory() as empty_cache:
        # Bytecode is allowed, since an installed package has it.
        settings = os.environ | {"NUMBA_CACHE_DIR": empty_cache, "PYTHONDONTWRITEBYTECODE": ""}
        run = partial(subprocess.run, check=True, env=settings)
        ours, baseline = (timed(partial(run, [sys.executable, "-c", code])) for code in (SMALL_FIT, BASELINE))

        def after_install() -> float:
            shutil.rmtree(empty_cache)
            Path(empty_cache).mkdir()
            return ours()

        cold = medians({"first": after_install, "baseline": baseline}, repeats)
        compiled = {file: file.stat().st_mtime_ns for file in Path(empty_cache).rglob("*.nbc")}
        seconds = medians({"ours": ours, "baseline": baseline}, repeats)
        again = sum(compiled.get(file) != file.stat().st_mtime_ns for file in Path(empty_cache).rglob("*.nbc"))
    ratio = seconds["ours"] / seconds["baseline"]
    first, at_first = cold["first"], cold["first"] / cold["baseline"]
    rows = [
        ["Importing scikit-learn, pandas and Numba", f"{seconds['baseline']:.2f}"],
        [
            "Import and a small fit",
            f"{seconds['ours']:.2f}",
            f"{ratio:.2f}×",
            verdict(ratio, 1.5, at_most=True),
        ],
        ["The same, first after an install", f"{first:.1f}", f"{at_first:.1f}×", verdict(at_first, 3, at_most=True)],
    ]
    print_table("A new process", ["Job", "Seconds", "Against the imports", "Target"], rows)
    print(f"\nThe first fit compiled {len(compiled)} functions, and later processes {again}.")
