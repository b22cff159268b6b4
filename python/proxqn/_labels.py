"""Labels of any type as numbers: a class becomes its place among the classes, which the solver then codes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _native
from ._arrays import Array, Floats, Folds, Targets, plain, vector

ClassWeight = Mapping[Any, float] | str | None
#: More distinct labels than this in a block are not classes.
MOST_LABELS = 10_000


@dataclass(frozen=True)
class Labels:
    """The labels and weights of some rows."""

    y: Array
    weights: Floats | None

    @classmethod
    def of(cls, y: Any, weights: Any, rows: int) -> "Labels":
        if weights is not None:
            weights = plain(vector("sample_weight", np.full(rows, weights) if np.isscalar(weights) else weights, rows))
            if not np.all((weights >= 0) & (weights < np.inf)):
                raise ValueError("every sample_weight must be finite and not negative")
        return cls(vector("y", y, rows), weights)

    def within(self, is_kept: Array | None) -> "Labels":
        """The other rows get no weight, and any label that is there."""
        if is_kept is None or is_kept.all():
            return self
        y = np.where(is_kept, self.y, self.y[is_kept][0] if is_kept.any() else 0)
        # The gaps may be all that made them objects.
        is_plain = y.dtype == object and len(set(map(type, y))) == 1
        return Labels(
            np.array(y.tolist()) if is_plain and not isinstance(y[0], str) else y,
            is_kept * (1.0 if self.weights is None else self.weights),
        )

    def classes(self) -> Array:
        """The distinct labels of the rows that have weight."""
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

    def targets(self, labels: Labels, folds: Folds) -> Targets:
        folds = [(plain(training, np.uint64), plain(held_out, np.uint64)) for training, held_out in folds]
        if self.classes is None:
            return Targets(plain(labels.y), labels.weights, folds)
        places, weights = labels.places(self.classes), labels.weights
        if self.class_weights is not None:
            weights = self.class_weights[places] * (1.0 if weights is None else weights)
        return Targets(plain(places if self.positive is None else places == self.positive), weights, folds)
