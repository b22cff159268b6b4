"""Fits under many penalties."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.sparse import csr_array

from ._arrays import Array, Data, Floats
from ._classifiers import LinearSVC, LogisticRegression
from ._estimator import Penalised
from ._regressors import ElasticNet, HuberRegressor, PoissonRegressor
from ._rows import rows_of

ESTIMATORS: dict[str, type[Penalised]] = {
    "logistic": LogisticRegression,
    "multinomial": LogisticRegression,
    "squared-hinge": LinearSVC,
    "squared": ElasticNet,
    "huber": HuberRegressor,
    "poisson": PoissonRegressor,
}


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
    loss: Literal["logistic", "multinomial", "squared", "huber", "poisson", "squared-hinge"] | None = None,
    points: int = 100,
    least_l1: float | str | None = None,
    sample_weight: Data = None,
    **parameters: Any,
) -> PathResult:
    """Fits under values of `l1` that fall in equal ratios, each from the last one's solution.

    The first is the least that leaves no coefficient. The last is `least_l1`: by default "0.01%" of
    the first, or "1%" unless there are more rows than columns. The loss is by default logistic, or
    multinomial above two classes. Other parameters are those of the loss's estimator, and `l2` is 0
    unless given.
    """
    if loss is not None and loss not in ESTIMATORS:
        raise ValueError(f"loss must be one of {list(ESTIMATORS)}, not {loss!r}")
    if "l1" in parameters or "warm_start" in parameters or points is None:
        raise ValueError("a path varies l1 itself, from x = 0; give its number of points, and least_l1 for its end")
    estimator = ESTIMATORS[loss or "logistic"]().set_params(**parameters)
    with rows_of(estimator, X, y, sample_weight) as rows:
        coding, columns = estimator._coding(rows), rows.columns
        solution = rows.solve(coding, vars(estimator) | {"loss": loss, "points": points, "least_l1": least_l1})
    found, reports = solution.points, solution.reports
    intercepts = np.array([point["intercepts"] for point in found])
    values, places = np.concatenate([p["values"] for p in found]), np.concatenate([p["places"] for p in found])
    starts = np.cumsum([0] + [len(point["values"]) for point in found])
    coef = csr_array((values, places.astype(np.int64), starts), shape=(len(found), intercepts.shape[1] * columns))
    l1, objective, gap = (np.array([each[key] for each in reports], float) for key in ("l1", "objective", "gap"))
    intercept = intercepts[:, 0] if intercepts.shape[1] == 1 else intercepts
    return PathResult(l1, coef, intercept, objective, gap, coding.classes, reports)
