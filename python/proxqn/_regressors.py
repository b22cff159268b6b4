"""Estimators of numbers."""

from dataclasses import dataclass
from typing import Any

from sklearn.base import RegressorMixin
from sklearn.metrics import d2_tweedie_score, r2_score

from ._arrays import Data
from ._estimator import Estimator, Penalised
from ._selection import CrossValidated


class Regressor(RegressorMixin, Estimator):  # type: ignore[misc]
    def predict(self, X: Data) -> Data:
        """The expected label."""
        return self._predict(X, "means")

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """R², or under the Poisson loss the share of the deviance that is explained."""
        predictions, y, weights = self._beside(X, "means", y, sample_weight)
        return self._explained(y, predictions, weights)

    def _explained(self, y: Data, predictions: Data, weights: Data) -> float:
        return float(r2_score(y, predictions, sample_weight=weights))


@dataclass(kw_only=True, eq=False, repr=False)
class ElasticNet(Regressor, Penalised):
    """The loss (y − z)² / 2 under an elastic net: the lasso with `l1` alone, and ridge with `l2` alone."""

    _loss = "squared"


@dataclass(kw_only=True, eq=False, repr=False)
class ElasticNetCV(Regressor, CrossValidated):
    """`ElasticNet`, with its penalty chosen by cross-validation.

    It also sets `l1_`, `l2_` and the score `cv_baseline_` of a model without features. For each of `l1s_` and `l2s_`
    it has the `cv_losses_` with their `cv_standard_errors_`, the `cv_scores_` with their `cv_score_errors_`, and
    a row of the sparse `coef_path_`. `best_index_` is the chosen one.
    """

    _loss = "squared"


@dataclass(kw_only=True, eq=False, repr=False)
class HuberRegressor(Regressor, Penalised):
    """Huber's loss under an elastic net. Unlike scikit-learn's, it fits no scale."""

    delta: float = 1.0

    _loss = "huber"
    _own_parameters = """
    delta : float, default=1
        The residual at which the loss turns from squared to linear, in the labels' units.
    """


@dataclass(kw_only=True, eq=False, repr=False)
class PoissonRegressor(Regressor, Penalised):
    """Poisson regression with the logarithm as its link, under an elastic net."""

    _loss = "poisson"

    def _explained(self, y: Data, predictions: Data, weights: Data) -> float:
        return float(d2_tweedie_score(y, predictions, sample_weight=weights, power=1))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags
