"""Fits under many penalties."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Data
from ._encoding import feature_names
from ._losses import estimator_for
from ._sweeps import PathResult, check_ends


def path(
    X: Data,
    y: Data,
    *,
    loss: str | None = None,
    points: int = 100,
    least_l1: float | str | None = None,
    vary: str = "l1",
    l1_ratio: float | ArrayLike | None = None,
    values: ArrayLike | None = None,
    sample_weight: Data = None,
    offset: Data = None,
    strata: Data = None,
    **parameters: Any,
) -> PathResult:
    """Fits under values of `l1` that fall in equal ratios, each from the last one's solution.

    The first is the least that leaves no coefficient. The last is `least_l1`: by default "0.01%" of
    the first, or "1%" unless there are more rows than columns. The loss is any that the command
    has: by default "logistic", "multinomial" above two classes, or "squared" for several targets.
    Other parameters are those of the
    loss's estimator, and `l2` is 0 unless given. `vary`, `l1_ratio` and `values` ask for other penalties,
    as in `LogisticRegressionCV`.
    """
    grid = {"points": points, "least_l1": least_l1, "vary": vary, "l1_ratio": l1_ratio, "values": values}
    if "warm_start" in parameters:
        raise ValueError("a path varies l1 itself, from x = 0, so it has no warm_start")
    check_ends(parameters | grid)
    loss = "squared" if loss is None and np.ndim(y) == 2 and np.shape(y)[1] > 1 else loss
    estimator = estimator_for("logistic" if loss is None else loss, parameters)
    with estimator._rows(X, y, sample_weight, offset, strata) as rows:
        coding, table = estimator._coding(rows), estimator._layout_of(rows, X, y).table
        solution = rows.solve(
            coding, vars(estimator) | estimator._loss_settings() | grid | {"loss": loss, "table": table}
        )
    names = (
        np.array(feature_names(table), object)
        if isinstance(table, str)
        else getattr(estimator, "feature_names_in_", None)
    )
    return PathResult.of(solution, rows.columns, coding.classes, names)
