"""A model file as an estimator."""

import json
from os import PathLike, stat
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native
from ._arrays import Array, Layout
from ._estimator import LOSSES
from ._losses import estimator_for

if TYPE_CHECKING:
    from ._native import Loaded


def load(path: str | PathLike[str]) -> Any:
    """Reads a file that `proxqn train --model` or an estimator's `save` wrote.

    The file holds the model and not its fit. So the estimator predicts, but it has the default
    parameters but for `missing`, and no `gap_`, `n_iter_` or `report_`.
    """
    stat(path)
    model = _native.load_model(path)
    parameter = LOSSES[model["loss"]]["parameter"]
    estimator = estimator_for(model["loss"], {parameter: model["parameter"]} if parameter else {})
    estimator._keep_sparse(model, model["features"], _classes(model))
    estimator._layout = Layout(
        model["index_base"],
        model["table"],
        model["class_names"],
        model["needs_offsets"],
        model["survival"],
        model["strata"],
    )
    if model["survival"]:
        estimator.set_params(ties=json.loads(model["survival"])["ties"])
    if model["table"]:
        estimator.missing = json.loads(model["table"])["missing"]
    estimator.n_features_in_ = model["features"]
    if model["feature_names"] is not None:
        estimator.feature_names_in_ = np.array(model["feature_names"], dtype=object)
    return estimator


def _classes(model: "Loaded") -> Array | None:
    """The classes in the type that they most likely had: booleans, text, integers or floats."""
    if names := model["class_names"]:
        return np.array([False, True] if model["has_booleans"] else names)
    numbers = [int(label) if label.is_integer() and -(2**63) <= label < 2**63 else label for label in model["classes"]]
    return np.array(numbers) if numbers else None
