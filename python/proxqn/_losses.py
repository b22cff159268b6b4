"""An estimator for every loss that the solver has, whether or not it has a class of its own name."""

from dataclasses import dataclass
from typing import Any

from ._classifiers import LinearSVC, LogisticRegression, Probabilistic
from ._estimator import LOSSES, Penalised
from ._regressors import (
    ElasticNet,
    GammaRegressor,
    HuberRegressor,
    NegativeBinomialRegressor,
    PoissonRegressor,
    Regressor,
    TweedieRegressor,
)
from ._survival import CoxRegression

ESTIMATORS: dict[str, type[Penalised]] = {
    "logistic": LogisticRegression,
    "multinomial": LogisticRegression,
    "squared-hinge": LinearSVC,
    "squared": ElasticNet,
    "huber": HuberRegressor,
    "poisson": PoissonRegressor,
    "gamma": GammaRegressor,
    "tweedie": TweedieRegressor,
    "negative-binomial": NegativeBinomialRegressor,
    "cox": CoxRegression,
}


@dataclass(kw_only=True, eq=False, repr=False)
class General(Penalised):
    """An estimator that is told the name of its loss, and that loss's parameter by its name."""

    loss: str
    loss_parameters: dict[str, Any]

    def _loss_settings(self) -> dict[str, Any]:
        return {"loss": self.loss} | self.loss_parameters


@dataclass(kw_only=True, eq=False, repr=False)
class GeneralClassifier(Probabilistic, General):
    """A classifier under any loss. It is an error to ask for probabilities unless the loss gives them."""


@dataclass(kw_only=True, eq=False, repr=False)
class GeneralRegressor(Regressor, General):
    """A regressor under any loss."""


def estimator_for(loss: str, parameters: dict[str, Any]) -> Penalised:
    """An estimator under this loss, with these parameters."""
    if loss not in LOSSES:
        raise ValueError(f"loss must be one of {list(ESTIMATORS | LOSSES)}, not {loss!r}")
    if loss in ESTIMATORS:
        estimator, own = ESTIMATORS[loss](), {}
    else:
        own = {name: value for name, value in parameters.items() if name == LOSSES[loss]["parameter"]}
        kind = GeneralClassifier if LOSSES[loss]["classifies"] else GeneralRegressor
        estimator = kind(loss=loss, loss_parameters=own)
    estimator.set_params(**{name: value for name, value in parameters.items() if name not in own})
    return estimator
