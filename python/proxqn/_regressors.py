"""Estimators of numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import xlogy
from sklearn.base import RegressorMixin
from sklearn.metrics import d2_tweedie_score, r2_score

from ._arrays import Data, Floats, numbers_for, plain
from ._estimator import LOSSES, Estimator, Penalised
from ._selection import CrossValidated

#: The losses whose link is the logarithm, each with the power of the mean in its variance if that is a constant.
POWERS = {"poisson": 1, "gamma": 2, "tweedie": None, "negative-binomial": None}


class Regressor(RegressorMixin, Estimator):  # type: ignore[misc]
    def predict(self, X: Data, *, offset: Data = None) -> Data:
        """The expected label, with a column for each of several targets."""
        return self._predict(X, offset, "means")

    def score(self, X: Data, y: Data, sample_weight: Data = None, *, offset: Data = None) -> float:
        """R², or where the link is the logarithm the share of the deviance that is explained. Targets count alike."""
        means, y, weights = self._beside(X, offset, "means", y, sample_weight)
        if (settings := self._loss_settings())["loss"] not in POWERS:
            return float(r2_score(y, means, sample_weight=weights))
        y, means = (plain(each).reshape(len(each), -1) for each in (y, means))
        if y.shape != means.shape:
            raise ValueError(f"y has the shape {y.shape}, but the model predicts {means.shape}")
        # A row with no exposure and no claim is absent.
        weights, rows = numbers_for("sample_weight", weights, len(y)), means.any(axis=1) | y.any(axis=1)
        weights = None if weights is None else weights[rows]
        return float(
            np.mean([_explained(settings, *own, weights) for own in zip(y[rows].T, means[rows].T, strict=True)])
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self._loss_settings()["loss"] in POWERS
        tags.target_tags.multi_output = not tags.target_tags.positive_only
        return tags


def _explained(settings: dict[str, Any], y: Floats, means: Floats, weights: Floats | None) -> float:
    loss = settings["loss"]
    name = LOSSES[loss]["parameter"]
    parameter = POWERS[loss] or settings.get(name or "") or LOSSES[loss]["default"]
    if loss != "negative-binomial":
        return float(d2_tweedie_score(y, means, sample_weight=weights, power=parameter))

    def deviance(mean: Any) -> float:
        ratios = np.log1p(parameter * y) - np.log1p(parameter * mean)
        return float(np.average(xlogy(y, y / mean) - (y + 1 / parameter) * ratios, weights=weights))

    return 1 - deviance(means) / deviance(np.average(y, weights=weights))


@dataclass(kw_only=True, eq=False, repr=False)
class ElasticNet(Regressor, Penalised):
    """The loss (y − z)² / 2 under an elastic net: the lasso with `l1` alone, and ridge with `l2` alone.

    The columns of a y that has several are fitted together, under the sum of their losses.
    """

    _loss = "squared"


@dataclass(kw_only=True, eq=False, repr=False)
class ElasticNetCV(Regressor, CrossValidated):
    """`ElasticNet`, or any other regressor, with its penalty chosen by cross-validation.

    It also sets `l1_`, `l2_`, `group_l1_` and the score `cv_baseline_` of a model without features. For each of `l1s_`
    and `l2s_` it has the `cv_losses_` with their `cv_standard_errors_`, the `cv_scores_` with their
    `cv_score_errors_`, and a row of the sparse `coef_path_`. `best_index_` is the chosen one.
    """

    loss: str = "squared"
    loss_parameters: dict[str, float] | None = None

    _loss = "squared"
    _own_parameters = """
    loss : {"squared", "huber", "poisson", "gamma", "tweedie", "negative-binomial"}, default="squared"
    loss_parameters : dict, optional
        The loss's `delta`, `power` or `theta`, by its name.
    """

    def _loss_settings(self) -> dict[str, Any]:
        return {"loss": self.loss} | (self.loss_parameters if isinstance(self.loss_parameters, dict) else {})

    def _fit(self, *data: Data, **metadata: Any) -> Any:
        names = [name for name, own in LOSSES.items() if not own["classifies"] and name != "cox"]
        if self.loss not in names:
            raise ValueError(f"loss must be one of {names}, not {self.loss!r}")
        given, name = {} if self.loss_parameters is None else self.loss_parameters, LOSSES[self.loss]["parameter"]
        if not isinstance(given, dict) or set(given) - {name}:
            wanted = f"a dict with the key {name!r}" if name else "None"
            raise ValueError(f"under the loss {self.loss}, loss_parameters must be {wanted}, not {given!r}")
        return super()._fit(*data, **metadata)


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


@dataclass(kw_only=True, eq=False, repr=False)
class GammaRegressor(Regressor, Penalised):
    """Gamma regression of amounts above 0, with the logarithm as its link, under an elastic net."""

    _loss = "gamma"


@dataclass(kw_only=True, eq=False, repr=False)
class TweedieRegressor(Regressor, Penalised):
    """Tweedie regression of amounts that may be 0, with the logarithm as its link, under an elastic net."""

    power: float = 1.5

    _loss = "tweedie"
    _own_parameters = """
    power : float, default=1.5
        The power of the mean that the variance goes by, between 1 and 2.
    """


@dataclass(kw_only=True, eq=False, repr=False)
class NegativeBinomialRegressor(Regressor, Penalised):
    """Negative binomial regression of counts, with the logarithm as its link, under an elastic net."""

    theta: float = 1.0

    _loss = "negative-binomial"
    _own_parameters = """
    theta : float, default=1
        θ, by which the variance is μ + θμ².
    """
