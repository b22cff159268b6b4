"""The rows of a fit, in this process or on a cluster, and what the solver makes of them."""

import json
import logging
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv
from sklearn.utils.validation import column_or_1d

from . import _native
from ._arrays import Array, Data, Features, Floats, Folds, Linear, plain
from ._encoding import Encoding, columns_of_table, has_label
from ._frames import take, take_each
from ._labels import ClassWeight, Coding, Labels, check_classes, listed_weights
from ._progress import progress_line
from ._warnings import warn_caller

if TYPE_CHECKING:
    from ._native import Choice, Point, Solved


#: What `method_options` may set.
METHOD_OPTIONS = ("inner", "step", "batch", "hessian_batch", "hessian_every", "memory", "refresh")
#: More whole numbers than this are likelier to be measurements than classes.
MANY_CLASSES = 50


@dataclass
class Validation:
    """scikit-learn's `cv`, and what goes to its `split`."""

    cv: Any
    for_split: dict[str, Any]
    #: Whether a scorer needs the rows of each fold.
    is_listed: bool = False
    #: Whether y has times, so that folds are stratified by its events.
    by_events: bool = False
    #: The folds that were last listed.
    last: Folds = field(default_factory=list)

    def folds(self, X: Data, labels: Labels, classes: Array | None, is_kept: Array | None = None) -> Folds:
        """A splitter sees only the rows that are kept."""
        y, given = labels.y if classes is None else labels.places(classes), self.for_split
        y = y[:, -1].astype(int) if self.by_events else y
        rows, is_fixed = np.arange(len(y)), isinstance(self.cv, Iterable) or hasattr(self.cv, "test_fold")
        given = {name: np.asarray(value) if name == "groups" else value for name, value in given.items()}
        if is_kept is not None and not is_kept.all() and not is_fixed:
            rows = rows[is_kept]
            X, y, given = take(X, rows), y[rows], take_each(given, rows, len(y))
        try:
            splits = check_cv(self.cv, y, classifier=classes is not None or self.by_events).split(X, y, **given)
            self.last = [(rows[training], rows[held_out]) for training, held_out in splits]
        except IndexError as error:
            raise ValueError(f"cv must give rows of X: {error}") from error
        return self.last


@dataclass(frozen=True)
class Solution:
    """The solver's answer, with a point for each penalty."""

    points: "list[Point]"
    reports: list[dict[str, Any]]
    choice: "Choice | None"


class Rows(ABC):
    columns: int
    #: How they were made from a frame, unless that held only numbers.
    encoding: Encoding | None = None
    #: The names of their strata.
    strata: list[str] | None = None

    @abstractmethod
    def targets(self) -> int:
        """The columns of y."""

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

    @abstractmethod
    def all_labels(self) -> Labels:
        """Those of every row, in this process."""

    @abstractmethod
    def held_out(self, rows: Array, model: Linear) -> tuple[Data, bool]:
        """For a scorer: these rows as the user gave them, or else their margins, and whether it is the margins."""

    def coding(self, class_weight: ClassWeight) -> Coding:
        classes = check_classes(self.classes())
        if len(classes) > MANY_CLASSES and classes.dtype.kind in "iuf":
            warn_caller(f"y was taken as {len(classes)} classes; for regression use ElasticNet (--loss squared)")
        if class_weight is None:
            return Coding(classes)
        if isinstance(class_weight, Mapping):
            return Coding(classes, listed_weights(class_weight, classes))
        if isinstance(class_weight, str) and class_weight == "balanced":
            totals = self.totals(classes)
            return Coding(classes, totals.mean() / totals)
        raise ValueError(f"class_weight must be None, 'balanced' or a dict, not {class_weight!r}")

    def _group_numbers(self, labels: Any) -> list[int]:
        """A number for each feature, from a label for each feature or for each column of an encoded frame."""
        if np.ndim(labels) != 1 or not has_label(np.asarray(labels, object)).all():
            raise ValueError(
                "feature_groups must be 'columns', 'outputs', or a label for each feature, with none missing"
            )
        numbers: dict[Any, int] = {}
        found = [numbers.setdefault(label, len(numbers)) for label in np.asarray(labels, object).tolist()]
        columns = columns_of_table(self.encoding.table) if self.encoding else []
        if len(found) == len(columns) != self.columns:
            return [own for own, column in zip(found, columns, strict=True) for _ in column.get("levels", [""])]
        return found

    def solve(self, coding: Coding, parameters: dict[str, Any], validation: Validation | None = None) -> Solution:
        options = parameters.get("method_options") or {}
        if not isinstance(options, Mapping) or not set(options) <= set(METHOD_OPTIONS):
            raise ValueError(f"method_options must be a dict with some of the keys {METHOD_OPTIONS}, not {options!r}")
        parameters = parameters | dict(options) | {"validates": validation is not None}
        if self.encoding:
            parameters["table"] = self.encoding.table
        if coding.classes is not None and coding.positive is None:
            parameters["class_names"] = [str(label) for label in coding.classes]
        if isinstance(parameters.get("random_state"), np.random.RandomState):
            parameters["random_state"] = parameters["random_state"].randint(2**31)
        if parameters.get("penalty_factors") is not None:
            parameters["penalty_factors"] = plain(parameters["penalty_factors"]).tolist()
            if not parameters["penalty_factors"]:
                raise ValueError(f"there are no penalty factors for {self.columns} columns; give one each, or None")
        if not isinstance(parameters.get("feature_groups"), str | None):
            parameters["feature_groups"] = self._group_numbers(parameters["feature_groups"])
        with progress_line(parameters.get("verbose")) as show:
            solved, extra = self.run(coding, parameters | {"show": show}, validation)
        for warning in solved["choice"]["warnings"] if solved["choice"] else ():
            warn_caller(warning)
        reports = [json.loads(point["report"]) | extra for point in solved["points"]]
        for note in reports[-1]["notes"]:
            # That a penalty leaves nothing is no news in a grid search.
            logging.getLogger("proxqn").log(logging.WARNING if reports[-1]["nonzeros"] else logging.INFO, note)
        if solved["shortfall"]:
            gaps = [report["gap"] for report in reports if not report["converged"] and report["gap"] is not None]
            at = f" at a gap of {max(gaps):.1e}" if gaps else ""
            notes: list[str] = next((each["notes"] for each in reversed(reports) if not each["converged"]), [])
            message = "; ".join([f"proxqn stopped short of tol{at}: {solved['shortfall']}", *notes])
            warn_caller(message, ConvergenceWarning)
        return Solution(solved["points"], reports, solved["choice"])


class LocalRows(Rows):
    def __init__(
        self, X: Data, y: Data, sample_weight: Data, offset: Data = None, is_kept: Array | None = None
    ) -> None:
        self.given, self.features, self.is_kept = X, Features.of(X), is_kept
        rows, self.columns = self.features.shape
        y = np.asarray(y)
        y = column_or_1d(y, warn=True) if y.shape[1:] == (1,) or y.ndim == 0 else y
        self.labels = Labels.of(y, sample_weight, rows, offset).within(is_kept)

    def targets(self) -> int:
        return self.labels.width()

    def classes(self) -> Array:
        return self.labels.classes()

    def totals(self, classes: Array) -> Floats:
        return self.labels.totals(classes)

    def run(
        self, coding: Coding, parameters: dict[str, Any], validation: Validation | None
    ) -> "tuple[Solved, dict[str, Any]]":
        folds = validation.folds(self.given, self.labels, coding.classes, self.is_kept) if validation else []
        return _native.solve((self.features, coding.targets(self.labels, folds)), parameters), {}

    def held_out(self, rows: Array, model: Linear) -> tuple[Data, bool]:
        return take(self.given, rows), False

    def all_labels(self) -> Labels:
        return self.labels
