"""Paths, lasso and multinomial fits against their peers at equal accuracy, and the memory of `cv`.

Every fit has an intercept and must come within 1e-6 of the optimum, a path at each of its 100 points.
proxqn runs with its defaults and proves that. A peer gets its data in its own layout, and the loosest
tolerance that happens to get there. R's glmnet is used if `Rscript` can load it.
"""

import argparse
import importlib.util
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
import scipy.special
from peers import ERROR, Array, load, supervise
from problems import Report, generated, print_header, print_row, run

# A peer is stopped when one of its runs takes this many times as long as proxqn, or a second.
PATIENCE = 12
# For each penalty a solver gives coefficients and intercepts, and then the seconds if it times itself.
Solver = Callable[[float], tuple[Array, Array] | tuple[Array, Array, float]]


class Task:
    """A problem as NumPy arrays."""

    def __init__(self, path: Path, loss: str, l1s: list[float], l2: float) -> None:
        self.rows, labels = load(path)
        self.labels = labels if loss == "squared" else np.unique(labels, return_inverse=True)[1]
        self.columns = self.rows.tocsc() if scipy.sparse.issparse(self.rows) else np.asfortranarray(self.rows)
        self.loss, self.l1s, self.l2 = loss, np.array(l1s), l2

    def objectives(self, x: Array, intercepts: Array) -> Array:
        """`x` has a row for each penalty, or for the multinomial loss a row for each class."""
        margins, labels = self.rows @ x.T + intercepts, self.labels[:, None]
        penalties = self.l1s * np.abs(x).sum(axis=1) + self.l2 / 2 * (x**2).sum(axis=1)
        if self.loss == "multinomial":
            losses = scipy.special.logsumexp(margins, axis=1) - np.take_along_axis(margins, labels, axis=1).ravel()
            return losses.mean() + penalties.sum()
        losses = (margins - labels) ** 2 / 2 if self.loss == "squared" else np.logaddexp(0, margins) - labels * margins
        return losses.mean(axis=0) + penalties


def with_adelie(task: Task) -> Solver | None:
    import adelie

    wrap = adelie.matrix.sparse if scipy.sparse.issparse(task.rows) else adelie.matrix.dense
    columns, loss = wrap(task.columns), adelie.glm.binomial(1.0 * task.labels)
    fixed = {"lmda_path": task.l1s, "early_exit": False, "progress_bar": False}

    def solve(tolerance: float) -> tuple[Array, Array]:
        state = adelie.grpnet(columns, loss, tol=tolerance / 1e4, irls_tol=tolerance / 1e3, **fixed)
        return state.betas.toarray(), state.intercepts

    return solve


def with_glum(task: Task) -> Solver | None:
    import glum

    def solve(tolerance: float) -> tuple[Array, Array]:
        model = glum.GeneralizedLinearRegressor(alpha=list(task.l1s), alpha_search=True, family="binomial")
        model.set_params(l1_ratio=1, gradient_tol=tolerance / 100).fit(task.columns, task.labels)
        return model.coef_path_, model.intercept_path_

    # It forms the whole Hessian.
    return solve if task.rows.shape[1] <= 10_000 else None


GLMNET = """
suppressMessages(library(glmnet)); glmnet.control(fdev = 0, devmax = 1)
words <- commandArgs(TRUE); setwd(words[1]); read <- function(name) readBin(name, "double", file.size(name) / 8)
y <- read("y"); x <- if (file.exists("i")) sparseMatrix(i = read("i"), p = read("p"), x = read("x"), index1 = FALSE,
  dims = read("shape")) else matrix(read("x"), length(y))
l1 <- read("l1"); warm <- glmnet(x[, 1:2] + 0, y, "binomial", lambda = l1[1])
time <- system.time(fit <- glmnet(x, y, "binomial", lambda = l1, standardize = FALSE, thresh = as.numeric(words[2]),
  maxit = 1e7))
writeBin(c(time[["elapsed"]], fit$a0, as.vector(as.matrix(fit$beta))), "out")
"""


def with_glmnet(task: Task) -> Solver | None:
    folder = tempfile.TemporaryDirectory()
    columns: Array = task.columns
    arrays = {"y": task.labels, "l1": task.l1s, "shape": columns.shape}
    is_sparse = scipy.sparse.issparse(columns)
    arrays |= {"i": columns.indices, "p": columns.indptr, "x": columns.data} if is_sparse else {"x": columns.T}
    for name, array in arrays.items():
        np.asarray(array, dtype=float).tofile(Path(folder.name, name))

    def solve(tolerance: float) -> tuple[Array, Array, float]:
        subprocess.run(["Rscript", "-e", GLMNET, folder.name, str(tolerance / 1e5)], check=True, capture_output=True)
        out, points = np.fromfile(Path(folder.name, "out")), len(task.l1s)
        return out[1 + points :].reshape(points, -1), out[1 : 1 + points], out[0]

    return solve


def lasso_of(module: str, scale: float) -> Callable[[Task], Solver | None]:
    def prepare(task: Task) -> Solver:
        lasso = importlib.import_module(module).Lasso
        # This run compiles skglm's code.
        lasso(alpha=task.l1s[0], max_iter=1).fit(task.columns, task.labels)

        def solve(tolerance: float) -> tuple[Array, Array]:
            model = lasso(alpha=task.l1s[0], tol=scale * tolerance, max_iter=10_000).fit(task.columns, task.labels)
            return model.coef_[None, :], model.intercept_

        return solve

    return prepare


def with_saga(task: Task) -> Solver | None:
    from sklearn.linear_model import LogisticRegression

    strength = task.l1s[0] + task.l2
    fixed = {"solver": "saga", "C": 1 / strength / len(task.labels), "l1_ratio": task.l1s[0] / strength}

    def solve(tolerance: float) -> tuple[Array, Array]:
        model = LogisticRegression(tol=tolerance, max_iter=10**5, random_state=0, **fixed).fit(task.rows, task.labels)
        return model.coef_, model.intercept_

    return solve


PEERS: dict[str, dict[str, Callable[[Task], Solver | None]]] = {
    "logistic": {"adelie": with_adelie, "glum": with_glum, "glmnet": with_glmnet},
    "squared": {
        "skglm": lasso_of("skglm", 0.01),
        "celer": lasso_of("celer", 1),
        "sklearn": lasso_of("sklearn.linear_model", 1),
    },
    "multinomial": {"sklearn": with_saga},
}


def search(peer: str, arguments: tuple[Any, ...], optima: list[float], patience: float, parent: Connection) -> None:
    """Sends the least time, or why there is none."""
    warnings.filterwarnings("ignore")
    task = Task(*arguments)
    solve = PEERS[task.loss][peer](task)
    if solve is None:
        return parent.send("–")

    def attempt(tolerance: float) -> tuple[float, bool]:
        parent.send(None)
        started = time.perf_counter()
        x, intercepts, *timed = solve(tolerance)
        seconds = timed[0] if timed else time.perf_counter() - started
        return seconds, bool(np.all(task.objectives(x, intercepts) <= (1 + ERROR) * np.array(optima)))

    for tolerance in (0.1**digits for digits in range(1, 11)):
        seconds, reached = attempt(tolerance)
        if reached:
            return parent.send(min([seconds] + [attempt(tolerance)[0] for _ in range(2 if seconds < 1 else 0)]))
        if seconds > patience:
            return parent.send(f"> {patience:.2g}")
    return parent.send("missed")


def compare(name: str, path: Path, loss: str, *flags: object) -> None:
    command = "path" if loss == "logistic" else "train"
    reports = [run(command, path, "--loss", loss, *flags) for _ in range(3)]
    exact: Report = run(command, path, "--loss", loss, *flags, "--tol=1e-9")
    own, points = min(report["solve_seconds"] for report in reports), exact.get("points", [exact])
    if not reports[0]["converged"] or max(point["gap"] for point in points) > 1e-8:
        raise SystemExit(f"{name}: proxqn did not converge")
    arguments = (path, loss, [point["l1"] for point in points], exact["l2"])
    patience, optima, times = max(PATIENCE * own, 1), [point["objective"] for point in points], {}
    for peer in PEERS[loss]:
        if shutil.which("Rscript") if peer == "glmnet" else importlib.util.find_spec(peer):
            # R's start and its reading of the data are not in its time, but they are in the wait.
            grace = 10 if peer == "glmnet" else 0
            times[peer] = supervise(search, (peer, arguments, optima, patience), patience + grace)
    bound = min((each if isinstance(each, float) else patience for each in times.values()), default=patience)
    lead = f"{'> ' * (bound == patience)}{bound / own:.1f}"
    cells = (f"{peer} {each if isinstance(each, str) else f'{each:.3f}'}" for peer, each in times.items())
    print_row(name, f"{own:.3f}", ", ".join(cells), lead)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--path", nargs="*", type=Path, default=[], help="two-class LIBSVM files for paths")
    parser.add_argument("--lasso", nargs="*", type=Path, default=[], help="LIBSVM files for the lasso")
    parser.add_argument("--multinomial", nargs="*", type=Path, default=[], help="LIBSVM files with more classes")
    files, tall = parser.parse_args(), generated(100_000, 100, 1)
    print_header("problem", "proxqn", "peers", "fastest peer ÷ proxqn")
    for path in files.path:
        compare(f"path, {path.name.removesuffix('.gz')}", path, "logistic")
    compare("path, dense 100,000 × 100", tall, "logistic")
    for path in files.lasso:
        compare(f"lasso, {path.name.removesuffix('.gz')}", path, "squared", "--l1=1%")
    compare("lasso, sparse 10⁴ × 10⁵", generated(10_000, 100_000, 0.01), "squared", "--l1=30%")
    compare("lasso, dense 200,000 × 500", generated(200_000, 500, 1), "squared", "--l1=1%")
    for path in files.multinomial:
        compare(f"multinomial, {path.name.removesuffix('.gz')}", path, "multinomial")
    cv, path_bytes = (run(command, tall, "--points=20")["peak_bytes"] for command in ("cv", "path"))
    print(f"\nOn the dense 100,000 × 100, five-fold cv peaks at {cv / path_bytes:.2f} times the memory of a path.")


if __name__ == "__main__":
    main()
