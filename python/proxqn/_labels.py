"""Labels of any type as numbers: a class becomes its place among the classes, which the solver then codes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import _native
from ._arrays import Array, Floats, Folds, Targets, Times, numbers_for, plain, vector

ClassWeight = Mapping[Any, float] | str | None
#: More distinct labels than this in a block are not classes.
MOST_LABELS = 10_000


@dataclass(frozen=True)
class Labels:
    """What some rows have beside their features."""

    #: With several targets, or under Cox's loss, it has columns.
    y: Array
    weights: Floats | None
    offsets: Floats | None = None
    #: The number of each row's stratum.
    strata: Array | None = None

    @classmethod
    def of(cls, y: Any, weights: Any, rows: int, offsets: Any = None) -> "Labels":
        weights = numbers_for("sample_weight", weights, rows)
        if weights is not None and not np.all((weights >= 0) & (weights < np.inf)):
            raise ValueError("every sample_weight must be finite and not negative")
        return cls(vector("y", y, rows), weights, numbers_for("offset", offsets, rows))

    def within(self, is_kept: Array | None) -> "Labels":
        """The other rows get no weight, and any label that is there."""
        if is_kept is None or is_kept.all():
            return self
        y = np.where(is_kept.reshape(-1, *[1] * (self.y.ndim - 1)), self.y, self.y[is_kept][0] if is_kept.any() else 0)
        # The gaps may be all that made them objects.
        is_plain = y.dtype == object and len(set(map(type, y))) == 1
        return replace(
            self,
            y=np.array(y.tolist()) if is_plain and not isinstance(y[0], str) else y,
            weights=is_kept * (1.0 if self.weights is None else self.weights),
            offsets=None if self.offsets is None else np.where(is_kept, self.offsets, 0.0),
        )

    def width(self) -> int:
        return self.y.shape[1] if self.y.ndim > 1 else 1

    def classes(self) -> Array:
        """The distinct labels of the rows that have weight."""
        if self.y.ndim > 1:
            raise ValueError(
                f"y should be a 1d array of classes, but has {self.y.shape[1]} columns; fit each by itself"
            )
        y = self.y if self.weights is None else self.y[self.weights > 0]
        if y.dtype.kind in "biuf" and len(y):
            # Two classes are the usual case, and need no sorting.
            ends = np.array([y.min(), y.max()])
            if ends[0] < ends[1] and ((y == ends[0]) | (y == ends[1])).all():
                return ends
        return distinct([y])[: MOST_LABELS + 1]

    def places(self, classes: Array) -> Array:
        """Each row's place among the classes. A row of no class has no weight, and gets any place."""
        y = self.y if self.weights is None else np.where(self.weights > 0, self.y, classes[0])
        return np.asarray(y == classes[1]).view(np.uint8) if len(classes) == 2 else np.searchsorted(classes, y)

    def totals(self, classes: Array) -> Floats:
        """The weight of each class."""
        return np.bincount(self.places(classes), self.weights, len(classes)).astype(np.float64)


def distinct(labels: Iterable[Array]) -> Array:
    try:
        # An empty block's labels may be of another type than the rest.
        return np.unique(np.concatenate([each for each in labels if len(each)] or [np.empty(0)]))
    except TypeError as error:
        raise ValueError("Unknown label type: y mixes kinds of values, or lacks some; give one kind") from error


def check_classes(classes: Array) -> Array:
    values = classes.tolist()
    if any(value is None or value != value or value in (np.inf, -np.inf) for value in values):
        raise ValueError("y holds NaN, None or infinity; drop the rows that have no label")
    numbers = [value if isinstance(value, float) else place for place, value in enumerate(values)]
    if len(values) > MOST_LABELS or _native.are_continuous(numbers):
        raise ValueError("Unknown label type: y is continuous, not classes; for regression use ElasticNet")
    if not values:
        raise ValueError("every sample weight is zero, or X has no rows, so there is nothing to fit")
    if len(values) == 1:
        raise ValueError(f"there is only one class: every row has the label {values[0]!r}, and a fit needs two")
    return classes


def listed_weights(class_weight: Mapping[Any, float], classes: Array) -> Floats:
    """A weight for each class. As in scikit-learn, a fold may lack a class that is listed."""
    names = classes.tolist()
    strangers = [name for name in class_weight if name not in names]
    if strangers and any(name not in class_weight for name in names):
        raise ValueError(f"class_weight names {strangers[0]!r}, which is none of the classes {names}")
    weights = plain([class_weight.get(name, 1.0) for name in names])
    if not np.all((weights > 0) & (weights < np.inf)):
        raise ValueError("every class_weight must be finite and above 0; to leave a class out, drop its rows")
    return weights


@dataclass(frozen=True)
class Coding:
    """How labels become numbers. Without classes they are numbers already."""

    classes: Array | None = None
    class_weights: Floats | None = None
    #: The place of a class to fit against the rest.
    positive: int | None = None
    #: Whether the columns of y are times and events.
    has_times: bool = False

    def targets(self, labels: Labels, folds: Folds) -> Targets:
        folds = [(plain(training, np.uint64), plain(held_out, np.uint64)) for training, held_out in folds]
        if self.classes is None:
            y, times = Times.of(labels.y, labels.strata) if self.has_times else (plain(labels.y), None)
            return Targets(y, labels.weights, folds, labels.offsets, times)
        places, weights = labels.places(self.classes), labels.weights
        if self.class_weights is not None:
            weights = self.class_weights[places] * (1.0 if weights is None else weights)
        coded = plain(places if self.positive is None else places == self.positive)
        return Targets(coded, weights, folds, labels.offsets)
