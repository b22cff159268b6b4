"""Other projects' solvers behind one interface, for any loss and for one penalty or a path of them."""

import importlib.metadata
import importlib.util
import math
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import scipy.sparse
import scipy.special
from peers import Array, load


@dataclass
class Task:
    """A problem whose arrays are read when they are first needed, in f64."""

    path: Path
    loss: str
    l1s: list[float]
    l2: float
    l1_max: float
    has_intercept: bool

    @cached_property
    def _data(self) -> tuple[Array, Array]:
        rows, labels = load(self.path)
        if self.loss in ("logistic", "multinomial"):
            labels = np.unique(labels, return_inverse=True)[1]
        return rows.astype(float, copy=False), labels.astype(float)

    @property
    def rows(self) -> Array:
        return self._data[0]

    @property
    def labels(self) -> Array:
        """Classes count from 0."""
        return self._data[1]

    @cached_property
    def columns(self) -> Array:
        return self.rows.tocsc() if scipy.sparse.issparse(self.rows) else np.asfortranarray(self.rows)

    def approach(self) -> list[float]:
        """The penalties for a solver of paths, which reaches a single one by halving λ_max again and again."""
        halvings = max(math.floor(math.log2(self.l1_max / self.l1s[0])), 0) if len(self.l1s) == 1 else 0
        return [self.l1s[0] * 2**power for power in range(halvings, 0, -1)] + self.l1s

    def objectives(self, x: Array, intercepts: Array) -> Array:
        """`x` has a row for each penalty, or for the multinomial loss a row for each class."""
        margins, labels = self.rows @ x.T + intercepts, self.labels[:, None]
        penalties = np.array(self.l1s) * np.abs(x).sum(axis=1) + self.l2 / 2 * (x**2).sum(axis=1)
        if self.loss == "multinomial":
            own = np.take_along_axis(margins, labels.astype(int), axis=1).ravel()
            return (scipy.special.logsumexp(margins, axis=1) - own).mean() + penalties.sum()
        if self.loss == "squared":
            return ((margins - labels) ** 2 / 2).mean(axis=0) + penalties
        if self.loss == "poisson":
            # The loss is half the deviance, which is 0 at a perfect fit.
            saturated = labels - scipy.special.xlogy(labels, labels)
            return (np.exp(margins) - labels * margins - saturated).mean(axis=0) + penalties
        return (np.logaddexp(0, margins) - labels * margins).mean(axis=0) + penalties


# From a tolerance to coefficients and intercepts, and then the seconds if the solver times itself.
Solver = Callable[[float], tuple[Array, Array] | tuple[Array, Array, float]]
FAMILIES = {"logistic": "binomial", "squared": "gaussian", "poisson": "poisson", "multinomial": "multinomial"}


def with_adelie(task: Task) -> Solver:
    import adelie

    wrap = adelie.matrix.sparse if scipy.sparse.issparse(task.rows) else adelie.matrix.dense
    columns, loss = wrap(task.columns), getattr(adelie.glm, FAMILIES[task.loss])(task.labels)
    fixed = {"lmda_path": np.array(task.l1s), "intercept": task.has_intercept, "max_iters": 10**8}
    fixed |= {"early_exit": False, "progress_bar": False}

    def solve(tolerance: float) -> tuple[Array, Array]:
        state = adelie.grpnet(columns, loss, tol=tolerance / 1e4, irls_tol=tolerance / 1e3, **fixed)
        return state.betas.toarray(), state.intercepts

    return solve


def with_glum(task: Task) -> Solver:
    import glum

    columns, family = task.columns, FAMILIES[task.loss]

    def solve(tolerance: float) -> tuple[Array, Array]:
        model = glum.GeneralizedLinearRegressor(alpha=task.l1s, alpha_search=True, family=family, l1_ratio=1)
        model.set_params(fit_intercept=task.has_intercept, gradient_tol=tolerance / 100).fit(columns, task.labels)
        return model.coef_path_, model.intercept_path_

    return solve


# It writes its seconds, and then for each class and each wanted penalty the intercept and the coefficients.
GLMNET = """
suppressMessages(library(glmnet)); glmnet.control(fdev = 0, devmax = 1)
words <- commandArgs(TRUE); setwd(words[1]); read <- function(name) readBin(name, "double", file.size(name) / 8)
y <- read("y"); x <- if (file.exists("i")) sparseMatrix(i = read("i"), p = read("p"), x = read("x"), index1 = FALSE,
  dims = read("shape")) else matrix(read("x"), length(y))
l1 <- read("l1"); warm <- glmnet(matrix(rnorm(60), 20), rnorm(20))
time <- system.time(fit <- glmnet(x, y, words[2], lambda = l1, standardize = FALSE, intercept = as.logical(words[3]),
  thresh = as.numeric(words[4]), maxit = 1e8))
wanted <- function(all) as.vector(as.matrix(all[, tail(seq_len(ncol(all)), as.numeric(words[5])), drop = FALSE]))
writeBin(c(time[["elapsed"]], unlist(lapply(c(coef(fit)), wanted), use.names = FALSE)), "out")
"""


def with_glmnet(task: Task) -> Solver:
    return in_r(GLMNET, task, FAMILIES[task.loss], task.has_intercept)


def in_r(script: str, task: Task, *settings: object, **further: Array) -> Solver:
    """Runs a script on a folder with the task's arrays and the further ones, and reads back its seconds and models.

    Its arguments are the folder, the settings, a threshold, and the number of models that are wanted.
    """
    folder, l1s = Path(tempfile.mkdtemp()), task.approach()
    columns: Array = task.columns
    arrays = {"y": task.labels, "l1": l1s, "shape": columns.shape} | further
    is_sparse = scipy.sparse.issparse(columns)
    arrays |= {"i": columns.indices, "p": columns.indptr, "x": columns.data} if is_sparse else {"x": columns.T}
    for name, array in arrays.items():
        np.asarray(array, dtype=float).tofile(folder / name)
    (folder / "fit.R").write_text(script)

    def solve(tolerance: float) -> tuple[Array, Array, float]:
        words = [folder / "fit.R", folder, *settings, tolerance / 1e5, len(task.l1s)]
        subprocess.run(["Rscript", *map(str, words)], check=True, stdout=subprocess.DEVNULL)
        out = np.fromfile(folder / "out")
        models = out[1:].reshape(-1, 1 + columns.shape[1])
        return models[:, 1:], models[:, 0], float(out[0])

    return solve


def with_skglm(task: Task) -> Solver:
    from skglm import datafits, penalties, solvers

    is_lasso, width = task.loss == "squared", task.rows.shape[1]
    method, loss = (solvers.AndersonCD, datafits.Quadratic) if is_lasso else (solvers.ProxNewton, datafits.Logistic)
    columns, labels = task.columns, task.labels if is_lasso else 2 * task.labels - 1

    def solve(tolerance: float, rounds: int = 10_000) -> tuple[Array, Array]:
        solver = method(max_iter=rounds, tol=tolerance * task.l1s[0], fit_intercept=task.has_intercept)
        x = solver.solve(columns, labels, loss(), penalties.L1(task.l1s[0]))[0]
        return x[None, :width], x[width:].sum()

    # This run compiles its code.
    solve(0.1, rounds=1)
    return solve


def with_celer(task: Task) -> Solver:
    import celer

    columns, l1 = task.columns, task.l1s[0]

    def solve(tolerance: float) -> tuple[Array, Array]:
        common = {"tol": tolerance, "max_iter": 10_000, "fit_intercept": task.has_intercept}
        if task.loss == "squared":
            model = celer.Lasso(l1, **common).fit(columns, task.labels)
            return model.coef_[None, :], model.intercept_
        signs, summed = 2 * task.labels - 1, [l1 * len(task.labels)]
        x = celer.celer_path(columns, signs, "logreg", alphas=summed, tol=tolerance, max_iter=10_000, use_PN=True)[1]
        return x.T, 0

    return solve


def with_sklearn(task: Task) -> Solver:
    """Coordinate descent for the lasso, and for classes SAGA under L1 or else Newton-CG."""
    from sklearn.linear_model import Lasso, LogisticRegression

    l1, matrix = task.l1s[0], task.columns if task.loss == "squared" else task.rows

    def solve(tolerance: float) -> tuple[Array, Array]:
        if task.loss == "squared":
            model = Lasso(l1, tol=tolerance)
        else:
            method = {"solver": "saga", "tol": tolerance} if l1 else {"solver": "newton-cg", "tol": tolerance / 1e3}
            model = LogisticRegression(C=1 / (l1 + task.l2) / len(task.labels), l1_ratio=l1 / (l1 + task.l2), **method)
        model.set_params(fit_intercept=task.has_intercept, max_iter=10**5, random_state=0).fit(matrix, task.labels)
        return np.atleast_2d(model.coef_), model.intercept_

    return solve


def liblinear_with(method: int) -> Callable[[Task], Solver]:
    """One of LIBLINEAR's logistic solvers, for either penalty alone and no intercept."""

    def prepare(task: Task) -> Solver:
        from liblinear import liblinearutil

        loaded = liblinearutil.problem(2 * task.labels - 1, scipy.sparse.csr_matrix(task.rows))
        flags = ["-q", "-s", method, "-c", 1 / (task.l1s[0] + task.l2) / len(task.labels)]
        # Only the multicore edition has threads, and only Newton's method gains by them.
        if method == 0 and any(importlib.metadata.distributions(name="liblinear-multicore")):
            flags += ["-m", os.cpu_count()]

        def solve(tolerance: float) -> tuple[Array, Array]:
            model = liblinearutil.train(loaded, [*flags, "-e", 10 * tolerance])
            return model.label[0] * np.ctypeslib.as_array(model.w, [1, model.nr_feature]), 0

        return solve

    return prepare


# A name starts with that of its package.
SOLVERS: dict[str, Callable[[Task], Solver]] = {
    "adelie": with_adelie,
    "celer": with_celer,
    "glmnet": with_glmnet,
    "glum": with_glum,
    "liblinear-dual": liblinear_with(7),
    "liblinear-l1": liblinear_with(6),
    "liblinear-newton": liblinear_with(0),
    "skglm": with_skglm,
    "sklearn": with_sklearn,
}


def is_installed(solver: str) -> bool:
    if solver != "glmnet":
        return importlib.util.find_spec(solver.partition("-")[0]) is not None
    probe = ["Rscript", "-e", "invisible(find.package('glmnet'))"]
    return shutil.which("Rscript") is not None and subprocess.run(probe, capture_output=True).returncode == 0
