"""The usual linear probe: ten values of l2 on Fashion-MNIST, against scikit-learn's warm-started sweep.

Both must come within 1e-6 of the optimum at each value. proxqn proves that. scikit-learn's solvers are only asked to
get there: each fit goes on from the last with a smaller tolerance until it has, and the checks are not in its time. A
solver is stopped once it has taken `--lead` times as long as proxqn.
"""

import argparse
import sys
import time
import warnings
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
from peers import ERROR, supervise
from problems import print_header, print_row, run
from scipy.special import logsumexp
from sets import add_data_option, find
from sklearn.linear_model import LogisticRegression

#: With 70,000 rows, these are the values of C from about 1e-4 to 1.
VALUES = np.geomspace(1e-1, 1e-5, 10)
SOLVERS = ("lbfgs", "newton-cg")
#: Seconds for a peer to load the data and to check its fits.
GRACE = 15


def sweep(solver: str, path: Path, optima: list[float], limit: float, parent: Connection) -> None:
    """Sends the seconds of the whole sweep, or that it ran out of time."""
    warnings.filterwarnings("ignore")
    X, y = (np.load(path)[name] for name in ("X", "y"))
    X, y = X.astype(np.float64), np.unique(y, return_inverse=True)[1]
    model, seconds = LogisticRegression(solver=solver, warm_start=True, max_iter=100_000), 0.0
    parent.send(None)
    for l2, optimum in zip(VALUES, optima, strict=True):
        for tolerance in 0.1 ** np.arange(4, 12):
            started = time.perf_counter()
            model.set_params(C=1 / (l2 * len(y)), tol=tolerance).fit(X, y)
            seconds += time.perf_counter() - started
            margins = model.decision_function(X)
            loss = np.mean(logsumexp(margins, axis=1) - margins[np.arange(len(y)), y])
            if seconds > limit:
                return parent.send("stopped")
            if loss + l2 / 2 * np.sum(model.coef_**2) <= optimum * (1 + ERROR):
                break
        print(f"{solver} has reached l2 = {l2:.1e} after {seconds:.0f} s", file=sys.stderr, flush=True)
    return parent.send(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument(
        "--lead", type=float, default=10, help="stop a solver at this multiple of our time (default: 10)"
    )
    parser.add_argument("--solver", action="append", choices=SOLVERS, help="run only this one; may be repeated")
    options = parser.parse_args()
    if not (path := find("fashion", options.data)):
        return
    own = run("path", path, "--vary=l2", f"--values={','.join(map(str, VALUES))}")
    seconds, optima = own["solve_seconds"], [point["objective"] for point in own["points"]]
    print_header("solver", "seconds", "÷ proxqn")
    print_row(f"proxqn, {own['passes']:.0f} passes, {own['stop']}", f"{seconds:.1f}", "1")
    for solver in options.solver or SOLVERS:
        limit = options.lead * seconds
        found = supervise(sweep, (solver, path, optima, limit), limit + GRACE)
        cells = (
            (f"{found:.0f}", f"{found / seconds:.1f}")
            if isinstance(found, float)
            else (f"> {limit:.0f}", f"> {options.lead:g}")
        )
        print_row(
            f"scikit-learn, {solver}", *(cells if isinstance(found, float) or found == "stopped" else (found, "–"))
        )


if __name__ == "__main__":
    main()
