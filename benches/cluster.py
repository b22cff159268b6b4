"""Fits on one and two Dask workers, against one process and against dask-glm.

Each worker is a process with one thread, and the blocks are on the workers before the clock starts.
proxqn proves 1e-6. dask-glm gets two workers, whichever of its solvers is quickest, and the fewest
iterations that happen to come within 1e-6 of the optimum.
"""

import argparse
import importlib.util
import logging
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import proxqn
from distributed import Client
from peers import ERROR, Array, Task
from problems import Problem, generated, print_header, print_row

BLOCKS = 4
#: dask-glm is given up on after a run that takes this many times as long as proxqn's, and misses.
PATIENCE = 10


@contextmanager
def workers(count: int) -> Iterator[Client]:
    loopback: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(
        n_workers=count, threads_per_worker=1, memory_limit=0, silence_logs=logging.CRITICAL, **loopback
    ) as own:
        yield own


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    def ring(*_: object) -> None:
        raise TimeoutError

    signal.signal(signal.SIGALRM, ring)
    signal.alarm(int(seconds))
    try:
        yield
    finally:
        signal.alarm(0)


def spread(
    client: Client, rows: Array, convert: Callable[[Array], Array] = lambda block: block, count: int = BLOCKS
) -> Array:
    """The rows in equal blocks, dealt out to the workers."""
    ends, homes, blocks = np.linspace(0, rows.shape[0], count + 1).astype(int), list(client.nthreads()), []
    for place in range(count):
        block = convert(rows[ends[place] : ends[place + 1]])
        future = client.scatter([block], workers=homes[place % len(homes)], hash=False)[0]
        blocks.append(da.from_delayed(future, block.shape, meta=block[:0]))
    return da.concatenate(blocks).persist()


def timed(work: Callable[..., Array], *arguments: Any, **options: Any) -> tuple[float, Array]:
    started = time.perf_counter()
    result = work(*arguments, **options)
    return time.perf_counter() - started, result


def quickest(task: Task, X: Array, y: Array, **options: Any) -> tuple[float, Any]:
    model = proxqn.LogisticRegression(l1=task.l1, l2=task.l2, fit_intercept=False, backend="cpu", **options)
    seconds = min(timed(model.fit, X, y)[0] for _ in range(3))
    if not model.report_["converged"]:
        raise SystemExit("proxqn stopped short")
    return seconds, model


def least_time(run: Callable[[int, float], tuple[float, bool]], patience: float) -> float:
    """Doubles the iterations until a run succeeds, and then bisects. Infinite if none does in time."""
    low, high, limit = 0, 1, 2 * patience + 2
    while not (outcome := run(high, limit))[1]:
        if outcome[0] > patience or high > 1000:
            return np.inf
        low, high = high, 2 * high
    least = outcome[0]
    while high - low > max(1, high // 16):
        seconds, reached = run(middle := (low + high) // 2, 2 * limit)
        low, high, least = (low, middle, min(least, seconds)) if reached else (middle, high, least)
    return min(least, run(high, 2 * limit)[0])


def dask_glm_time(client: Client, task: Task, optimum: float, patience: float) -> tuple[float, str]:
    """Its elastic net has a wrong prox, so the problems have one penalty each."""
    import sparse
    from dask_glm import algorithms

    X = spread(client, task.rows, sparse.COO.from_scipy_sparse) if task.is_sparse else spread(client, task.rows)
    y, rows = spread(client, 1.0 * (task.signs > 0)), len(task.signs)
    penalty = {"regularizer": "l1" if task.l1 else "l2", "lamduh": task.strength * rows, "normalize": False}
    # ADMM's default ρ of 1 is far too small for a sum of many rows. This is about a block's mean curvature.
    squares = np.square(task.rows.data if task.is_sparse else task.rows).sum()
    admm = {"abstol": 0, "reltol": 0, "rho": 0.1 * squares / task.rows.shape[1] / BLOCKS}
    # It comes last, because its tasks outlive a deadline.
    solvers = {"proximal_grad": {"tol": 0}, "admm": admm}
    times: list[tuple[float, str]] = []
    for name, options in (solvers if task.l1 else {"lbfgs": {"tol": 0}, **solvers}).items():

        def run(iterations: int, limit: float, name: str = name, options: Any = options) -> tuple[float, bool]:
            with deadline(limit):
                seconds, x = timed(getattr(algorithms, name), X, y, max_iter=iterations, **penalty, **options)
            return seconds, task.objective(np.asarray(x)) <= (1 + ERROR) * optimum

        least, limit = np.inf, min([patience] + [seconds for seconds, _ in times])
        # Its sparse products are compiled on first use, which gets a minute.
        with suppress(TimeoutError):
            run(1, 60)
            least = least_time(run, limit)
        times.append((least, name))
    return min(times)


def compare(problem: Problem, has_peer: bool) -> None:
    task = Task(problem.path, problem.train("--max-passes=1")["l1"], problem.l2)
    exact = proxqn.LogisticRegression(l1=task.l1, l2=task.l2, fit_intercept=False, tol=1e-9).fit(task.rows, task.signs)
    optimum = task.objective(exact.coef_[0])
    times, peer = [quickest(task, task.rows, task.signs, threads=threads)[0] for threads in (1, 2)], ["–", "–"]
    for count in (1, 2):
        with workers(count) as client:
            seconds, model = quickest(task, spread(client, task.rows), spread(client, task.signs))
            times.append(seconds)
            if task.objective(model.coef_[0]) > (1 + ERROR) * optimum:
                raise SystemExit(f"{problem.name}: the cluster missed the optimum")
            if count == 2 and has_peer:
                theirs, name = dask_glm_time(client, task, optimum, PATIENCE * seconds)
                peer = [f"{theirs:.2f} ({name})", f"{theirs / seconds:.1f}"]
                peer = peer if theirs < np.inf else [f"> {PATIENCE * seconds:.1f}", f"> {PATIENCE}"]
    account = model.report_["cluster"]
    traffic = [f"{account[key] / account['rounds'] / 1000:,.1f}" for key in ("request_bytes", "reply_bytes")]
    counts = [model.report_["nonzeros"], f"{model.report_['passes']:.0f}", account["rounds"], *traffic]
    print_row(problem.name, *(f"{seconds:.2f}" for seconds in times), *peer, *counts)


def time_rounds() -> None:
    """On so little data, a round is all Dask's."""
    table = np.random.default_rng(0).normal(size=(4000, 31))
    print_header("blocks", "ms a round")
    with workers(2) as client:
        for count in (2, 16, 64):
            X, y = spread(client, table[:, 1:], count=count), spread(client, table[:, 0] + table[:, 1], count=count)
            runs = [timed(proxqn.path, X, y, loss="squared", points=8) for _ in range(3)]
            print_row(count, f"{min(1000 * took / path.reports[0]['cluster']['rounds'] for took, path in runs):.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="two-class LIBSVM files, plain or gzipped")
    sets = {path.name.removesuffix(".gz"): path for path in parser.parse_args().files}
    sets["dense 10⁶ × 100"] = generated(1_000_000, 100, 1)
    sets["sparse 10⁶ × 10⁵"] = generated(1_000_000, 100_000, 5e-4)
    warnings.filterwarnings("ignore")
    ours = ["1 thread", "2 threads", "1 worker", "2 workers"]
    print_header("problem", *ours, "dask-glm", "÷ 2 workers", "nonzeros", "passes", "rounds", "kB out", "kB back")
    for name, path in sets.items():
        for problem in [Problem(f"{name}, L2", path, "0", 1e-4), Problem(f"{name}, L1", path, "1%", 0)]:
            compare(problem, bool(importlib.util.find_spec("dask_glm")))
    compare(Problem("sparse 10⁶ × 10⁷, elastic net", generated(1_000_000, 10_000_000, 5e-6), "30%", 1e-6), False)
    print()
    time_rounds()


if __name__ == "__main__":
    main()
