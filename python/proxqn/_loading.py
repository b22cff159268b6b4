"""A model file as an estimator."""

import json
from os import PathLike, stat
from typing import Any

import numpy as np

from . import _native
from ._path import ESTIMATORS
from ._regressors import HuberRegressor


def load(path: str | PathLike[str]) -> Any:
    """Reads a file that `proxqn train --model` or an estimator's `save` wrote.

    The file holds the model and not its fit. So the estimator predicts, but it has the default
    parameters, and no `gap_`, `n_iter_` or `report_`.
    """
    stat(path)
    text, names = _native.load_model(path)
    content = json.loads(text)
    outputs, estimator = content["coefficients"], ESTIMATORS[content["loss"]]()
    coefficients = np.zeros((len(outputs), content["n_features"]))
    for own, output in zip(coefficients, outputs, strict=True):
        own[output["indices"]] = output["values"]
    intercepts = np.array([output["intercept"] for output in outputs])
    if len(outputs) == 2:
        # The multinomial loss on two classes is the logistic one on their difference.
        coefficients, intercepts = np.diff(coefficients, axis=0), np.diff(intercepts)
    classes = content["classes"]
    classes = [False, True] if classes == ["False", "True"] else classes
    estimator._keep(coefficients, intercepts, None if classes is None else np.array(classes))
    estimator._layout = {key: content[key] for key in ("index_base", "table") if key in content}
    estimator.n_features_in_ = content["n_features"]
    if names is not None:
        estimator.feature_names_in_ = np.array(names, dtype=object)
    if isinstance(estimator, HuberRegressor):
        estimator.delta = content["delta"]
    return estimator
