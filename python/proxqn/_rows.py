"""The rows of a fit, in this process or on a cluster, and what the solver makes of them."""

import inspect
import json
import logging
import traceback
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv
from sklearn.utils.validation import column_or_1d

from . import _native
from ._arrays import Array, Data, Features, Floats, Folds, plain
from ._labels import ClassWeight, Coding, Labels, check_classes, listed_weights

if TYPE_CHECKING:
    from ._native import Point, Solved


@dataclass(frozen=True)
class Validation:
    """scikit-learn's `cv` and `groups`."""

    cv: Any
    groups: Data

    def folds(self, X: Data, labels: Labels, classes: Array | None) -> Folds:
        y = labels.y if classes is None else labels.places(classes)
        groups = None if self.groups is None else np.asarray(self.groups)
        rows = np.arange(len(y))
        try:
            splits = check_cv(self.cv, y, classifier=classes is not None).split(X, y, groups)
            return [(rows[training], rows[held_out]) for training, held_out in splits]
        except IndexError as error:
            raise ValueError(f"cv must give rows of X: {error}") from error


@dataclass(frozen=True)
class Solution:
    """The solver's answer, with a point for each penalty."""

    points: "list[Point]"
    reports: list[dict[str, Any]]
    losses: Floats
    standard_errors: Floats


class Rows(ABC):
    columns: int

    @abstractmethod
    def classes(self) -> Array:
        """The distinct labels of the rows that have weight."""

    @abstractmethod
    def totals(self, classes: Array) -> Floats:
        """The weight of each class."""

    @abstractmethod
    def run(
        self, coding: Coding, parameters: dict[str, Any], validation: Validation | None
    ) -> "tuple[Solved, dict[str, Any]]":
        """Calls the solver. Also returns what to add to its reports."""

    def coding(self, class_weight: ClassWeight) -> Coding:
        classes = check_classes(self.classes())
        if class_weight is None:
            return Coding(classes)
        if isinstance(class_weight, Mapping):
            return Coding(classes, listed_weights(class_weight, classes))
        if isinstance(class_weight, str) and class_weight == "balanced":
            totals = self.totals(classes)
            return Coding(classes, totals.mean() / totals)
        raise ValueError(f"class_weight must be None, 'balanced' or a dict, not {class_weight!r}")

    def solve(self, coding: Coding, parameters: dict[str, Any], validation: Validation | None = None) -> Solution:
        parameters = parameters | {"validates": validation is not None}
        if isinstance(parameters.get("random_state"), np.random.RandomState):
            parameters["random_state"] = parameters["random_state"].randint(2**31)
        if parameters.get("penalty_factors") is not None:
            parameters["penalty_factors"] = plain(parameters["penalty_factors"]).tolist()
            if not parameters["penalty_factors"]:
                raise ValueError(f"there are no penalty factors for {self.columns} columns; give one each, or None")
        solved, extra = self.run(coding, parameters, validation)
        reports = [json.loads(point["report"]) | extra for point in solved["points"]]
        for note in reports[-1]["notes"]:
            # That a penalty leaves nothing is no news in a grid search.
            logging.getLogger("proxqn").log(logging.WARNING if reports[-1]["nonzeros"] else logging.INFO, note)
        if solved["shortfall"]:
            gaps = [report["gap"] for report in reports if not report["converged"] and report["gap"] is not None]
            at = f" at a gap of {max(gaps):.1e}" if gaps else ""
            notes: list[str] = next((each["notes"] for each in reversed(reports) if not each["converged"]), [])
            _warn_caller("; ".join([f"proxqn stopped short of tol{at}: {solved['shortfall']}", *notes]))
        return Solution(solved["points"], reports, np.array(solved["losses"]), np.array(solved["standard_errors"]))


def _warn_caller(message: str) -> None:
    """The warning names the first line outside this package."""
    frames = enumerate(traceback.walk_stack(inspect.currentframe()), 1)
    level = next((level for level, (frame, _) in frames if frame.f_globals.get("__package__") != __package__), 1)
    warnings.warn(message, ConvergenceWarning, stacklevel=level)


class LocalRows(Rows):
    def __init__(self, X: Data, y: Data, sample_weight: Data) -> None:
        self.X, self.features = X, Features.of(X)
        rows, self.columns = self.features.shape
        y = np.asarray(y)
        self.labels = Labels.of(y if y.ndim == 1 else column_or_1d(y, warn=True), sample_weight, rows)

    def classes(self) -> Array:
        return self.labels.classes()

    def totals(self, classes: Array) -> Floats:
        return self.labels.totals(classes)

    def run(
        self, coding: Coding, parameters: dict[str, Any], validation: Validation | None
    ) -> "tuple[Solved, dict[str, Any]]":
        folds = validation.folds(self.X, self.labels, coding.classes) if validation else []
        return _native.solve((self.features, coding.targets(self.labels, folds)), parameters), {}
