"""Seconds to come within 1e-6 of the optimum: proxqn against each peer that is installed.

proxqn runs with its defaults, and its time includes every copy and the proof. A peer gets its data in
its own layout, a run to compile its code, and the loosest tolerance that happens to reach the target.
"""

import importlib.util
import json
import math
import multiprocessing
import os
import signal
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from problems import Problem, from_arguments, print_header, print_row
from sklearn.datasets import load_svmlight_file

ERROR = 1e-6
# A peer is stopped when one of its runs takes this many seconds.
PATIENCE = 10
Array = Any
Solver = Callable[[float], Array]


def load(path: Path) -> tuple[Array, Array]:
    """The rows and the labels."""
    if path.suffix == ".npz":
        archive = np.load(path)
        return archive["X"] if "X" in archive else scipy.sparse.load_npz(path), archive["y"]
    rows, labels = load_svmlight_file(str(path))
    rows.indices, rows.indptr = rows.indices.astype("i4"), rows.indptr.astype("i4")
    return rows, labels


class Task:
    """A problem as NumPy arrays, with labels of ±1 and the penalty as a number."""

    def __init__(self, path: Path, l1: float, l2: float) -> None:
        self.rows, labels = load(path)
        self.is_sparse = scipy.sparse.issparse(self.rows)
        self.signs = 2.0 * (labels > labels.min()) - 1
        self.l1, self.l2 = l1, l2
        self.strength, self.l1_share = l1 + l2, l1 / (l1 + l2)

    def by_columns(self) -> Array:
        return self.rows.tocsc() if self.is_sparse else np.asfortranarray(self.rows)

    def objective(self, x: Array) -> float:
        losses = np.logaddexp(0, -self.signs * (self.rows @ x))
        return float(np.mean(losses) + np.sum(self.l1 * np.abs(x) + 0.5 * self.l2 * x**2))


def with_liblinear(task: Task) -> Solver | None:
    from liblinear import liblinearutil

    if task.l2 > 0:
        return None
    loaded = liblinearutil.problem(task.signs, scipy.sparse.csr_matrix(task.rows))

    def solve(tolerance: float) -> Array:
        model = liblinearutil.train(loaded, ["-s", "6", "-q", "-e", tolerance, "-c", 1 / task.l1 / len(task.signs)])
        return model.label[0] * np.ctypeslib.as_array(model.w, [model.nr_feature])

    return solve


def with_skglm(task: Task) -> Solver | None:
    from skglm import datafits, penalties, solvers

    problem = task.by_columns(), task.signs, datafits.Logistic(), penalties.L1_plus_L2(task.strength, task.l1_share)
    solvers.ProxNewton(max_iter=1, fit_intercept=False).solve(*problem)
    return lambda tolerance: solvers.ProxNewton(max_iter=200, tol=tolerance / 10, fit_intercept=False).solve(*problem)[
        0
    ]


def with_glum(task: Task) -> Solver | None:
    import glum

    # It forms the whole Hessian.
    if task.rows.shape[1] > 10_000:
        return None
    columns = task.by_columns()
    model = glum.GeneralizedLinearRegressor(alpha=task.strength, l1_ratio=task.l1_share, family="binomial")
    model.set_params(fit_intercept=False)
    return lambda tolerance: model.set_params(gradient_tol=tolerance).fit(columns, 1.0 * (task.signs > 0)).coef_


def with_adelie(task: Task) -> Solver | None:
    import adelie

    wrap = adelie.matrix.sparse if task.is_sparse else adelie.matrix.dense
    columns, loss = wrap(task.by_columns()), adelie.glm.binomial(1.0 * (task.signs > 0))
    fixed = {"lmda_path": [task.strength], "alpha": task.l1_share, "intercept": False, "progress_bar": False}

    def solve(tolerance: float) -> Array:
        state = adelie.grpnet(columns, loss, tol=tolerance / 1e4, irls_tol=tolerance / 1e3, early_exit=False, **fixed)
        return state.betas.toarray()[-1]

    return solve


def with_snapml(task: Task) -> Solver | None:
    import snapml

    if task.l2 > 0:
        return None
    rounded, weight = task.rows.astype("f4"), task.l1 * len(task.signs)
    fixed = {"penalty": "l1", "dual": False, "max_iter": 10**5, "n_jobs": multiprocessing.cpu_count()}

    def solve(tolerance: float) -> Array:
        return (
            snapml.LogisticRegression(regularizer=weight, tol=tolerance, **fixed).fit(rounded, task.signs).coef_.ravel()
        )

    return solve


PEERS = {
    "liblinear": with_liblinear,
    "skglm": with_skglm,
    "glum": with_glum,
    "adelie": with_adelie,
    "snapml": with_snapml,
}


def search(peer: str, path: Path, l1: float, l2: float, optimum: float, parent: Connection) -> None:
    """Sends None ahead of each run, and at the end the least time or why there is none."""
    warnings.filterwarnings("ignore")
    task = Task(path, l1, l2)
    solve = PEERS[peer](task)
    if solve is None:
        parent.send("–")
        return

    def run(tolerance: float) -> tuple[float, bool]:
        parent.send(None)
        started = time.perf_counter()
        x = solve(tolerance)
        return time.perf_counter() - started, task.objective(x) <= (1 + ERROR) * optimum

    for tolerance in (0.1**digits for digits in range(1, 11)):
        seconds, reached = run(tolerance)
        if reached:
            parent.send(min([seconds] + [run(tolerance)[0] for _ in range(4 if seconds < 0.5 else 0)]))
            return
    parent.send("missed")


def in_own_group(searcher: Callable[..., None], folder: str, *arguments: Any) -> None:
    """Runs a search so that the programs that it starts end with it, and its temporary files go into `folder`."""
    os.setpgrp()
    tempfile.tempdir = os.environ["TMPDIR"] = folder
    searcher(*arguments)


def supervise(searcher: Callable[..., None], arguments: tuple[Any, ...], patience: float) -> float | str:
    """Runs a search in a process that is "stopped" if one run takes too long. Setting up has no time limit."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    with tempfile.TemporaryDirectory() as folder:
        child = context.Process(target=in_own_group, args=(searcher, folder, *arguments, theirs))
        child.start()
        theirs.close()
        try:
            result: float | str | None = ours.recv()
            while result is None:
                result = ours.recv() if ours.poll(patience) else "stopped"
            return result
        except EOFError:
            return "failed"
        finally:
            assert child.pid
            # The child may have ended, or not yet have made its group.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(child.pid, signal.SIGKILL)
            child.kill()
            child.join()


def optimum_of(problem: Problem) -> tuple[float, float]:
    """The value of l1, and an objective that is proven to 1e-9 and recomputed here from the saved model."""
    with tempfile.TemporaryDirectory() as folder:
        report = problem.train("--tol=1e-9", f"--model={folder}/model.json")
        model = json.loads(Path(folder, "model.json").read_text())
    x, (saved,) = np.zeros(model["n_features"]), model["coefficients"]
    x[saved["indices"]] = saved["values"]
    objective = Task(problem.path, report["l1"], problem.l2).objective(x)
    if not (report["converged"] and math.isclose(objective, report["objective"], rel_tol=1e-10)):
        raise SystemExit(f"{problem.name}: proxqn and NumPy do not agree on the optimum")
    return report["l1"], objective


def main() -> None:
    problems, leads = from_arguments(__doc__), []
    peers = [peer for peer in PEERS if importlib.util.find_spec(peer)]
    print_header("problem", "proxqn", *peers, "fastest peer ÷ proxqn")
    for problem in problems:
        l1, optimum = optimum_of(problem)
        own = problem.fastest([[]])[0]["solve_seconds"]
        times = [supervise(search, (peer, problem.path, l1, problem.l2, optimum), PATIENCE) for peer in peers]
        lead = min([each / own for each in times if isinstance(each, float)], default=None)
        leads += [lead] if lead else []
        cells = (
            each.replace("stopped", f"> {PATIENCE}") if isinstance(each, str) else f"{each:.3f}"
            for each in [own, *times]
        )
        print_row(problem.name, *cells, f"{lead:.1f}" if lead else "–")
    if leads:
        print(f"\nThe geometric mean of the last column is {statistics.geometric_mean(leads):.1f}.")


if __name__ == "__main__":
    main()
