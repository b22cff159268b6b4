"""Problems with weights, offsets, groups, several targets or times, and the peers that solve them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse
from peers import Array
from scipy.special import xlogy
from solvers import Solver, Task, in_r

POWER = 1.5


@dataclass
class Problem:
    rows: Array
    #: With several targets it has columns, and under Cox's loss start, stop and event.
    labels: Array
    weights: Array = None
    offsets: Array = None
    #: The first column of each group, whose others follow it.
    groups: Array = None
    #: The frame that the rows were encoded from, if proxqn must read that.
    table: Array = None


@dataclass
class Model(Task):
    """Under groups, `l1s` are the weights of their norms."""

    problem: Problem = field(kw_only=True)

    @cached_property
    def _data(self) -> tuple[Array, Array]:
        return self.problem.rows.astype(float), self.problem.labels.astype(float)

    @property
    def weights(self) -> Array:
        return np.ones(len(self.labels)) if self.problem.weights is None else self.problem.weights.astype(float)

    @property
    def offsets(self) -> Array:
        return np.zeros(len(self.labels)) if self.problem.offsets is None else self.problem.offsets

    @property
    def sizes(self) -> Array:
        return np.diff([*self.problem.groups, self.rows.shape[1]])

    def objectives(self, x: Array, intercepts: Array) -> Array:
        """`x` has a row for each penalty, or for each of several targets."""
        z, y = self.rows @ x.T + intercepts + self.offsets[:, None], self.labels.reshape(len(self.labels), -1)
        sizes = np.abs(x)
        if self.problem.groups is not None:
            sizes = np.sqrt(self.sizes * np.add.reduceat(x**2, self.problem.groups, axis=1))
        penalties = np.array(self.l1s) * sizes.sum(axis=1)
        if self.loss == "cox":
            return np.array([breslow(own, *y.T) for own in z.T]) + penalties
        a, b = 2 - POWER, POWER - 1
        formulas: dict[str, Callable[[], Array]] = {
            "squared": lambda: (z - y) ** 2 / 2,
            "logistic": lambda: np.logaddexp(0, z) - y * z,
            "poisson": lambda: np.exp(z) - y * z + xlogy(y, y) - y,
            "gamma": lambda: y * np.exp(-z) + z - np.log(y) - 1,
            "tweedie": lambda: np.exp(a * z) / a + y * np.exp(-b * z) / b - y**a / (a * b),
        }
        objectives = np.average(formulas[self.loss](), axis=0, weights=self.weights) + penalties
        return objectives.sum() if y.shape[1] > 1 else objectives


def breslow(z: Array, start: Array, stop: Array, event: Array) -> float:
    times, counts = np.unique(stop[event == 1], return_counts=True)
    at_risk = 0
    for ends, sign in (stop, 1), (start, -1):
        at_risk += (
            sign * np.bincount(np.searchsorted(times, ends, "right"), np.exp(z), len(times) + 1)[:0:-1].cumsum()[::-1]
        )
    return float((counts @ np.log(at_risk / counts) - z @ event) / len(z))


def with_adelie(task: Model) -> Solver:
    import adelie

    wrap, y = adelie.matrix.sparse if scipy.sparse.issparse(task.rows) else adelie.matrix.dense, task.labels
    if task.loss == "cox":
        loss = adelie.glm.cox(*np.ascontiguousarray(y.T), tie_method="breslow")
    else:
        names = {"squared": "gaussian", "logistic": "binomial", "poisson": "poisson"}
        loss = getattr(adelie.glm, names[task.loss])(y, weights=task.weights / task.weights.sum())
    fixed = {"lmda_path": np.array(task.l1s), "groups": task.problem.groups, "offsets": task.problem.offsets}
    fixed |= {"intercept": task.loss != "cox", "max_iters": 10**8, "early_exit": False, "progress_bar": False}
    columns = wrap(task.columns)

    def solve(tolerance: float) -> tuple[Array, Array]:
        state = adelie.grpnet(columns, loss, tol=tolerance / 1e4, irls_tol=tolerance / 1e3, **fixed)
        return state.betas.toarray(), state.intercepts

    return solve


def with_glum(task: Model) -> Solver:
    import glum

    columns, family = task.columns, glum.TweedieDistribution(POWER) if task.loss == "tweedie" else task.loss

    def solve(tolerance: float) -> tuple[Array, Array]:
        model = glum.GeneralizedLinearRegressor(
            alpha=task.l1s[0], family=family, l1_ratio=1, gradient_tol=tolerance / 100
        )
        model.fit(columns, task.labels, sample_weight=task.problem.weights, offset=task.problem.offsets)
        return model.coef_[None], model.intercept_

    return solve


# It writes its seconds, and then for each wanted penalty the intercept and the coefficients.
GLMNET = """
suppressMessages({library(glmnet); library(survival)}); glmnet.control(fdev = 0, devmax = 1)
words <- commandArgs(TRUE); setwd(words[1]); read <- function(name) readBin(name, "double", file.size(name) / 8)
x <- sparseMatrix(i = read("i"), p = read("p"), x = read("x"), index1 = FALSE, dims = read("shape"))
y <- read("y"); if (words[2] == "cox") { y <- matrix(y, nrow(x), byrow = TRUE)
  y <- if (any(y[, 1] > 0)) Surv(y[, 1], y[, 2], y[, 3]) else Surv(y[, 2], y[, 3]) }
family <- if (words[2] == "gamma") Gamma("log") else words[2]; warm <- glmnet(matrix(rnorm(60), 20), rnorm(20))
glmnet.control(epsnr = as.numeric(words[3]) * 10); offsets <- if (any(read("offsets") != 0)) read("offsets")
time <- system.time(fit <- glmnet(x, y, family, read("weights"), offsets, lambda = read("l1"), standardize = FALSE,
  thresh = as.numeric(words[3]), maxit = 1e8))
all <- rbind(if (is.null(fit$a0)) 0 else fit$a0, as.matrix(fit$beta))
writeBin(c(time[["elapsed"]], as.vector(all[, tail(seq_len(ncol(all)), as.numeric(words[4]))])), "out")
"""


def with_glmnet(task: Model) -> Solver:
    return in_r(GLMNET, task, task.loss, weights=task.weights, offsets=task.offsets)


def with_skglm(task: Model) -> Solver:
    """The group lasso, from each penalty's solution to the next."""
    from skglm import GroupLasso

    columns, sizes = task.columns, task.sizes

    def solve(tolerance: float, l1s: list[float] = task.l1s) -> tuple[Array, Array]:
        model, fits = GroupLasso(sizes.tolist(), weights=np.sqrt(sizes), warm_start=True, max_iter=10_000), []
        for l1 in l1s:
            model.set_params(alpha=l1, tol=tolerance * l1).fit(columns, task.labels)
            fits.append(np.append(model.coef_, model.intercept_))
        return np.array(fits)[:, :-1], np.array(fits)[:, -1]

    # This run compiles its code.
    solve(0.1, task.l1s[1:2])
    return solve


def with_sklearn(task: Model, precompute: bool = False) -> Solver:
    from sklearn.linear_model import Lasso

    columns = task.columns

    def solve(tolerance: float) -> tuple[Array, Array]:
        model = Lasso(task.l1s[0], tol=tolerance, precompute=precompute, max_iter=10**5).fit(columns, task.labels)
        return model.coef_, model.intercept_

    return solve


def with_gram(task: Model) -> Solver:
    """scikit-learn's lasso on one Gram matrix for all targets."""
    return with_sklearn(task, precompute=True)


PEERS: dict[str, Callable[[Model], Solver]] = {
    "adelie": with_adelie,
    "glmnet": with_glmnet,
    "glum": with_glum,
    "skglm": with_skglm,
    "sklearn": with_sklearn,
    "sklearn-gram": with_gram,
}
