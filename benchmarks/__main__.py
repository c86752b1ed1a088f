"""Score and time the estimators beside their peers, and print Markdown tables."""

import argparse
import os
import platform
import sys
import time
import warnings

from benchmarks import (
    additive,
    boosting,
    cluster,
    cox,
    families,
    groups,
    growth,
    inference,
    lasso,
    machine,
    multivariate,
    pacs,
    reading,
    real_data,
    real_speed,
    ridge,
    startup,
    subsets,
)
from penalpath import PathEdgeWarning, SaturationWarning

SUITES = {
    "real": real_data.choices,
    "more-real": real_data.further_choices,
    "loo": real_data.refits,
    "additive": additive.choices,
    "more-additive": additive.further_choices,
    "speed": real_speed.paths,
    "more-speed": real_speed.further_paths,
    "real-cv": real_speed.cross_validation,
    "elastic-net": real_speed.elastic_nets,
    "lasso": lasso.paths,
    "harder": lasso.harder_paths,
    "gamma": lasso.gammas,
    "cv": lasso.cross_validation,
    "family-choices": families.choices,
    "family-speed": families.paths,
    "cox-choices": cox.choices,
    "cox-speed": cox.paths,
    "class-choices": multivariate.choices,
    "class-speed": multivariate.paths,
    "groups": groups.paths,
    "debiased": inference.debiased,
    "treatment": inference.treatment,
    "memory": lasso.memory,
    "hockey": lasso.players,
    "boss": subsets.boss,
    "best": subsets.best_subset,
    "ridge": ridge.ridge,
    "pacs": pacs.pacs,
    "boosting": boosting.boosting,
    "reading": reading.csv_files,
    "growth": growth.growth,
    "vectors": machine.vectors,
    "threads": machine.threads,
    "interrupts": machine.interrupts,
    "cluster": cluster.cluster,
    "startup": startup.startup,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="./run bench", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}; all by default")
    parser.add_argument("--repeats", type=int, default=3, help="timed runs of each job (default 3)")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"unknown suite {', '.join(sorted(unknown))}; choose from {', '.join(SUITES)}")
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")

    for category in PathEdgeWarning, SaturationWarning:
        warnings.simplefilter("ignore", category)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in arguments.suites or SUITES:
        start = time.perf_counter()
        SUITES[name](arguments.repeats)
        print(f"The suite {name} took {time.perf_counter() - start:,.0f} s.", file=sys.stderr)


if __name__ == "__main__":
    main()
