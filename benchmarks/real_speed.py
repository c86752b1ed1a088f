"""The time of a lasso or elastic net path on real data, beside glmnet at its default tolerance."""

from functools import partial
from statistics import geometric_mean

from benchmarks import workloads
from benchmarks.lasso import ACCURACY, FIRST_TOLERANCE, excess_over, fit, solutions
from benchmarks.peers.process import running
from benchmarks.real_data import FURTHER
from benchmarks.real_problems import SOURCES, load, stored
from benchmarks.timing import medians, print_table, timed, verdict
from benchmarks.workloads import Problem

STORED = "riboflavin", "leukemia", "arcene", "baseball_hockey"
PEERS = ["glmnet", "glmstar"]
L1_RATIO = 0.5  # as in the job "net" of the R worker


def jobs() -> dict[str, Problem]:
    return {name: load(source) for name, source in SOURCES.items()} | stored(*STORED)


def _paths(title: str, problems: dict[str, Problem], repeats: int) -> list[list[str]]:
    """Print the table, and return the rows of its summary."""
    rows, excesses, ratios = [], [], {peer: {} for peer in PEERS}
    for name, problem in problems.items():
        lambdas, excess = excess_over(problem)
        excesses.append(excess(solutions(fit(problem))))
        with running(PEERS, problem, lambdas) as peers:
            found = {peer.name: peer for peer in peers if peer.version}
            runs = {who: partial(peer.run, "path", FIRST_TOLERANCE[who]) for who, peer in found.items()}
            seconds = medians({"ours": timed(partial(fit, problem))} | runs, repeats)
            row = [name, problem.family, "{:,} × {:,}".format(*problem.X.shape)]
            row += [f"{1000 * seconds['ours']:.2f}", f"{excesses[-1]:.0e}"]
            for who in PEERS:
                if who not in found:
                    row += ["absent", "", ""]
                    continue
                ratios[who][name] = seconds[who] / seconds["ours"]
                row += [f"{1000 * seconds[who]:.1f}", f"{excess(found[who].result()):.0e}", f"{ratios[who][name]:.1f}×"]
        rows.append(row)
    header = ["Job", "Family", "Rows × columns", "penalpath, ms", "Excess"]
    print_table(title, header + [label for who in PEERS for label in (f"{who}, ms", "Excess", "Against ours")], rows)
    summary = [
        [
            "Our largest excess",
            f"{max(excesses):.0e}",
            f"≤ {ACCURACY:g}: {'met' if max(excesses) <= ACCURACY else 'MISSED'}",
        ]
    ]
    for who, by_job in ratios.items():
        if by_job:
            mean, worst, is_stated = geometric_mean(by_job.values()), min(by_job, key=by_job.get), who == "glmnet"
            summary.append(
                [f"Against {who}, geometric mean of {len(by_job)}", f"{mean:.1f}×", verdict(mean, 5) * is_stated]
            )
            summary.append(
                [f"Against {who}, least ({worst})", f"{by_job[worst]:.1f}×", verdict(by_job[worst], 2) * is_stated]
            )
    return summary


def paths(repeats: int) -> None:
    print_table(
        "Against the targets", ["Figure", "Measured", "Target"], _paths("A lasso path on real data", jobs(), repeats)
    )


def further_paths(repeats: int) -> None:
    summary = _paths("The same on other real data", {name: load(source) for name, source in FURTHER.items()}, repeats)
    print_table("In sum", ["Figure", "Measured", "Target"], summary)


def elastic_nets(repeats: int) -> None:
    rows, ratios, real = [], {}, jobs()
    simulated = {name: workloads.regression(*shape) for name, shape in workloads.SHAPES.items()}
    for name, problem in (real | simulated).items():
        if problem.family == "gaussian":  # glmnet scales y, which would change its ridge penalty
            problem = problem._replace(y=problem.y / problem.y.std())
        lambdas, excess = excess_over(problem, L1_RATIO)
        ours = partial(fit, problem, l1_ratio=L1_RATIO)
        with running(["glmnet"], problem, lambdas) as [glmnet]:
            theirs = {"glmnet": partial(glmnet.run, "net", FIRST_TOLERANCE["glmnet"])} if glmnet.version else {}
            seconds = medians({"ours": timed(ours)} | theirs, repeats)
            rows.append([name, f"{1000 * seconds['ours']:.2f}", f"{excess(solutions(ours())):.0e}", "absent"])
            if theirs:
                ratios[name] = seconds["glmnet"] / seconds["ours"]
                rows[-1][3:] = (
                    f"{1000 * seconds['glmnet']:.1f}",
                    f"{excess(glmnet.result()):.0e}",
                    f"{ratios[name]:.1f}×",
                )
    if ratios:
        rows.append(["Geometric mean of the real jobs", *[""] * 4, f"{geometric_mean(map(ratios.get, real)):.1f}×"])
    print_table(
        "An elastic net's path", ["Job", "penalpath, ms", "Excess", "glmnet, ms", "Excess", "Against ours"], rows
    )


def cross_validation(repeats: int) -> None:
    rows, ratios = [], []
    for name, problem in jobs().items():
        ours = {"cv": timed(partial(fit, problem, select="cv")), "lasso": timed(partial(fit, problem))}
        ours |= {f"γ = {gamma}": timed(partial(fit, problem, gamma=gamma, select="bic")) for gamma in (2, 10)}
        with running(["glmnet"], problem, fit(problem).path_.grid) as [glmnet]:
            theirs = {"glmnet": partial(glmnet.run, "cv", FIRST_TOLERANCE["glmnet"])} if glmnet.version else {}
            seconds = medians(ours | theirs, min(repeats, 3))
        ratios += [seconds["glmnet"] / seconds["cv"]] if theirs else []
        against = [f"{1000 * seconds['glmnet']:,.0f}", f"{ratios[-1]:.1f}×"] if theirs else ["absent", ""]
        gammas = [f"{seconds[who] / seconds['lasso']:.1f}×" for who in ("γ = 2", "γ = 10")]
        rows.append([name, f"{1000 * seconds['cv']:.1f}", *against, *gammas])
    if ratios:
        rows.append(["Geometric mean", "", "", f"{geometric_mean(ratios):.1f}× ({verdict(geometric_mean(ratios), 8)})"])
    header = ["Job", "Ten folds, ms", "cv.glmnet, ms", "Against ours", "γ = 2 over our lasso", "γ = 10"]
    print_table("Cross-validation and γ, on real data", header, rows)
