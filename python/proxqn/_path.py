"""Fits under many penalties."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ._arrays import Array, Data, Floats
from ._inputs import rows_of
from ._losses import estimator_for


@dataclass(frozen=True, eq=False)
class PathResult:
    """A row for each value of `l1`, from the largest down."""

    l1: Floats
    #: Sparse. Under the multinomial loss one class's coefficients follow another's.
    coef: csr_array
    #: Under the multinomial loss it has a column for each class.
    intercept: Floats
    objective: Floats
    #: A proven bound on each objective's relative error, or NaN where there is none.
    gap: Floats
    classes: Array | None
    reports: list[dict[str, Any]]


def path(
    X: Data,
    y: Data,
    *,
    loss: str | None = None,
    points: int = 100,
    least_l1: float | str | None = None,
    sample_weight: Data = None,
    **parameters: Any,
) -> PathResult:
    """Fits under values of `l1` that fall in equal ratios, each from the last one's solution.

    The first is the least that leaves no coefficient. The last is `least_l1`: by default "0.01%" of
    the first, or "1%" unless there are more rows than columns. The loss is any that the command
    has: by default "logistic", or "multinomial" above two classes. Other parameters are those of the
    loss's estimator, and `l2` is 0 unless given.
    """
    if "l1" in parameters or "warm_start" in parameters or points is None:
        raise ValueError("a path varies l1 itself, from x = 0; give its number of points, and least_l1 for its end")
    estimator = estimator_for("logistic" if loss is None else loss, parameters)
    settings = estimator._loss_settings() | {"loss": loss, "points": points, "least_l1": least_l1}
    with rows_of(estimator, X, y, sample_weight) as rows:
        coding, columns = estimator._coding(rows), rows.columns
        solution = rows.solve(coding, vars(estimator) | settings)
    found, reports = solution.points, solution.reports
    intercepts = np.array([point["intercepts"] for point in found])
    outputs = [(output * columns, *own) for point in found for output, own in enumerate(point["outputs"])]
    places = np.concatenate([first + indices.astype(np.int64) for first, indices, _ in outputs])
    values = np.concatenate([own for _, _, own in outputs])
    starts = np.cumsum([0] + [sum(len(own) for _, own in point["outputs"]) for point in found])
    coef = csr_array((values, places, starts), shape=(len(found), intercepts.shape[1] * columns))
    l1, objective, gap = (np.array([each[key] for each in reports], float) for key in ("l1", "objective", "gap"))
    intercept = intercepts[:, 0] if intercepts.shape[1] == 1 else intercepts
    return PathResult(l1, coef, intercept, objective, gap, coding.classes, reports)
