"""scikit-learn's penalised least squares."""

import copy
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn import linear_model
from sklearn.model_selection import check_cv

from ._arrays import Data, Floats, plain
from ._labels import Coding
from ._rows import LocalRows
from ._sklearn_shared import part, routed, solve, validated


def _fit_each_target(
    estimator: Any, X: Data, y: Data, weights: Data, ratio: float, alphas: Data
) -> tuple[Data, Floats]:
    """Sets `coef_` and `intercept_`, and returns each target's iterations and gap."""
    targets = y.reshape(len(y), -1).T
    starts: list[Floats | None] = [None] * len(targets)
    if (
        getattr(estimator, "warm_start", False)
        and np.size(getattr(estimator, "coef_", ())) == len(targets) * X.shape[1]
    ):
        starts = list(plain(estimator.coef_).reshape(len(targets), -1))
    each = zip(targets, np.broadcast_to(alphas, len(targets)), starts, strict=True)
    fits = [solve(estimator, LocalRows(X, own, weights), Coding(), ratio, [alpha], start) for own, alpha, start in each]
    coefficients = np.array([fit.coefficients[0, 0] for fit in fits], X.dtype)
    intercepts = np.array([fit.intercepts[0, 0] for fit in fits], X.dtype)
    estimator.coef_ = coefficients[0] if len(targets) == 1 else coefficients
    estimator.intercept_ = 0.0 if not estimator.fit_intercept else intercepts[0] if y.ndim == 1 else intercepts
    return np.array([fit.iterations[0] for fit in fits]), np.array([fit.gaps[0] for fit in fits])


class _ElasticNetFit:
    n_iter_: int | list[int]
    dual_gap_: Any

    def fit(self: Any, X: Data, y: Data, sample_weight: Data = None, check_input: bool = True) -> Any:
        """Fits each column of y by itself. The input is checked whatever `check_input` says."""
        X, y, weights = validated(self, X, y, sample_weight, multi_output=True, y_numeric=True)
        iterations, gaps = _fit_each_target(self, X, y, weights, self.l1_ratio, self.alpha)
        self.n_iter_, self.dual_gap_ = (int(iterations[0]), gaps[0]) if len(gaps) == 1 else (iterations.tolist(), gaps)
        return self


class ElasticNet(_ElasticNetFit, linear_model.ElasticNet):  # type: ignore[misc]
    """scikit-learn's `ElasticNet`, fitted by proxqn."""


class Lasso(_ElasticNetFit, linear_model.Lasso):  # type: ignore[misc]
    """scikit-learn's `Lasso`, fitted by proxqn."""


class Ridge(linear_model.Ridge):  # type: ignore[misc]
    """scikit-learn's `Ridge`, fitted by proxqn."""

    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Fits each column of y by itself, under its own `alpha` if there are several."""
        X, y, weights = validated(self, X, y, sample_weight, multi_output=True, y_numeric=True)
        alphas, targets = np.ravel(plain(self.alpha)), y.size // len(y)
        if len(alphas) not in (1, targets):
            raise ValueError(f"Number of targets and number of penalties do not correspond: {len(alphas)} != {targets}")
        total = len(y) if weights is None else weights.sum()
        # scikit-learn's usual solvers are direct, so that its `tol` says nothing of the accuracy that its users expect.
        exact = copy.copy(self).set_params(tol=0)
        self.n_iter_, _ = _fit_each_target(exact, X, y, weights, 0, alphas / (total or 1))
        self.coef_, self.intercept_, self.solver_ = exact.coef_, exact.intercept_, self.solver
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.array_api_support = True, False
        return tags


class _ElasticNetSearch:
    def fit(self: Any, X: Data, y: Data, sample_weight: Data = None, **params: Any) -> Any:
        """Fits under the penalty with the least mean of the folds' squared errors."""
        if np.ndim(np.asarray(y)) == 2 and np.shape(np.asarray(y))[1] > 1:
            raise ValueError(f"For multi-task outputs, use scikit-learn's MultiTask{type(self).__name__}")
        X, y, weights = validated(self, X, y, sample_weight, y_numeric=True)
        ratios = np.atleast_1d(plain(getattr(self, "l1_ratio", 1.0)))
        grids = np.array([_grid(self, X, y, weights, ratio) for ratio in ratios])
        folds = list(check_cv(self.cv).split(X, y, **routed(self, sample_weight, params)[0]))

        def errors(ratio: float, alphas: Floats, training: Data, held_out: Data) -> Data:
            fits = solve(self, LocalRows(X[training], y[training], part(weights, training)), Coding(), ratio, alphas)
            residuals = X[held_out] @ fits.coefficients[:, 0].T + fits.intercepts.T - y[held_out, None]
            return np.average(residuals**2, axis=0, weights=part(weights, held_out))

        paths = np.array([[errors(*sweep, *fold) for fold in folds] for sweep in zip(ratios, grids, strict=True)])
        best = np.unravel_index(np.argmin(paths.mean(axis=1)), grids.shape)
        self.mse_path_, self.alpha_ = np.squeeze(paths.transpose(0, 2, 1)), grids[best]
        self.alphas_ = grids if len(ratios) > 1 and _count(self) else grids[0]
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = ratios[best[0]]
        iterations, gaps = _fit_each_target(self, X, y, weights, ratios[best[0]], self.alpha_)
        self.n_iter_, self.dual_gap_ = int(iterations[0]), gaps[0]
        return self


def _count(estimator: Any) -> int | None:
    """The number of penalties to make up, unless they are listed. Before scikit-learn 1.7 it was `n_alphas`."""
    if estimator.alphas is None or isinstance(estimator.alphas, str):
        older = getattr(estimator, "n_alphas", None)
        return int(older) if isinstance(older, Integral) else 100
    return int(estimator.alphas) if isinstance(estimator.alphas, Integral) else None


def _grid(estimator: Any, X: Data, y: Data, weights: Data, ratio: float) -> Floats:
    """Each α from the largest down: the user's, or in equal ratios from the least that leaves no coefficient."""
    if (count := _count(estimator)) is None:
        return np.sort(plain(estimator.alphas))[::-1]
    if ratio == 0:
        raise ValueError("Automatic alpha grid generation is not supported for l1_ratio=0; list the alphas")
    weights = np.ones(len(y)) if weights is None else weights
    if not weights.any():
        raise ValueError("every sample weight is zero, so there is nothing to fit")
    residuals = y - np.average(y, weights=weights) if estimator.fit_intercept else y
    gradients = X.T @ (weights * residuals) / weights.sum()
    most = max(np.max(gradients if estimator.positive else np.abs(gradients)), 0) / ratio
    least = float(np.finfo(float).resolution)
    return np.geomspace(most, most * estimator.eps, count) if most > least else np.full(count, least)


class ElasticNetCV(_ElasticNetSearch, linear_model.ElasticNetCV):  # type: ignore[misc]
    """scikit-learn's `ElasticNetCV`, fitted by proxqn."""


class LassoCV(_ElasticNetSearch, linear_model.LassoCV):  # type: ignore[misc]
    """scikit-learn's `LassoCV`, fitted by proxqn."""
