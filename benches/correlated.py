"""Lasso and logistic fits whose neighbouring columns are correlated at 0.99, against celer and glmnet.

A case is named by its loss, its layout and the nonzeros k of its answer. It has 4k rows, 2k columns and no intercept.
A search with proxqn finds the l1 that leaves k nonzeros within a tenth, and keeps it beside the data. The two dense
cases of 10,000 take 3 GB, and several times that for a peer, so they run only when they are named.
"""

import argparse
import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.signal
import scipy.sparse
from contest import Case, contest_parser, print_contest
from peers import Array
from problems import chosen, run
from sets import kept

CORRELATION = 0.99
# A sparse row has this many runs of neighbouring columns, each of this length.
RUNS, RUN_LENGTH = 2, 200
# The search for l1 accepts this relative error in the nonzeros, and gives up after this many fits.
SLACK, MOST_FITS = 0.1, 30
CASES = {
    f"{name}-{layout}-{nonzeros}": (loss, layout, nonzeros)
    for name, loss in [("lasso", "squared"), ("logistic", "logistic")]
    for layout in ("dense", "sparse")
    for nonzeros in (500, 2000, 10_000)
}


def autoregressive(random: np.random.Generator, rows: int, length: int, correlation: float) -> Array:
    """Rows of standard normal numbers, each correlated with the one before it."""
    shocks = random.standard_normal((rows, length), dtype=np.float32)
    shocks[:, 1:] *= math.sqrt(1 - correlation**2)
    return scipy.signal.lfilter(np.ones(1, "f4"), np.array([1, -correlation], "f4"), shocks)


def correlated_rows(random: np.random.Generator, layout: str, rows: int, columns: int) -> Array:
    if layout == "dense":
        return autoregressive(random, rows, columns, CORRELATION)
    # One entry of each run lacks its neighbour, and the correlation inside the run makes up for that.
    values = autoregressive(random, rows * RUNS, RUN_LENGTH, CORRELATION / (1 - 1 / RUN_LENGTH))
    indices = (random.integers(columns, size=(rows * RUNS, 1)) + np.arange(RUN_LENGTH)) % columns
    starts = np.arange(rows + 1) * RUNS * RUN_LENGTH
    return scipy.sparse.csr_matrix((values.ravel(), indices.ravel(), starts), shape=(rows, columns))


def planted(loss: str, layout: str, nonzeros: int) -> tuple[Array, Array]:
    """Labels from a model with that many nonzeros, whose margins have a standard deviation of 2."""
    random, columns = np.random.default_rng(0), 2 * nonzeros
    rows, x = correlated_rows(random, layout, 4 * nonzeros, columns), np.zeros(columns, "f4")
    x[random.choice(columns, nonzeros, replace=False)] = random.standard_normal(nonzeros)
    margins = (rows @ x).astype(float)
    margins *= 2 / margins.std()
    if loss == "squared":
        return rows, margins + random.standard_normal(len(margins))
    return rows, 1 * (margins + random.logistic(size=len(margins)) > 0)


def share_for(nonzeros: int, case: Case, path: Path, options: argparse.Namespace) -> float:
    """l1 as a share of λ_max. It falls by quarters until there are too many nonzeros, and is then bisected."""
    note = path.with_suffix(".share")
    if note.exists():
        return float(note.read_text())
    low, high, share = 0.0, 1.0, 1.0
    for _ in range(MOST_FITS):
        share = math.sqrt(low * high) if low else high / 4
        report = run(*case.words(path, options), f"--l1={100 * share}%")
        if not report["converged"]:
            break
        if abs(report["nonzeros"] / nonzeros - 1) <= SLACK:
            note.write_text(repr(share))
            return share
        low, high = (share, high) if report["nonzeros"] > nonzeros else (low, share)
    print(f"{path.stem}: the search for l1 ended early, at {share:.2g} of λ_max", file=sys.stderr)
    return share


def main() -> None:
    options = contest_parser(__doc__, CASES).parse_args()

    def prepare(name: str) -> tuple[Case, Path]:
        loss, _, nonzeros = CASES[name]
        case = Case(f"correlated-{name}", loss, ("celer", "glmnet"), ("--no-intercept",))
        path = kept(case.data, lambda: planted(*CASES[name]))
        return replace(case, flags=(*case.flags, f"--l1={100 * share_for(nonzeros, case, path, options)}%")), path

    names = [name for name in chosen(options.cases, CASES) if name in options.cases or "dense-10000" not in name]
    print_contest(names, prepare, options)


if __name__ == "__main__":
    main()
