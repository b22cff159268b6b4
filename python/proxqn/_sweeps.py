"""The fits along a path, as arrays."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ._arrays import Array, Floats
from ._rows import Solution
from ._views import plot_path


@dataclass(frozen=True, eq=False)
class PathResult:
    """A row for each penalty, from the largest down, and one ratio's after another's."""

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
    l2: Floats = field(default_factory=lambda: np.empty(0))
    #: The features' names, unless they have none.
    names: Array | None = None

    @classmethod
    def of(cls, solution: Solution, columns: int, classes: Array | None, names: Array | None) -> "PathResult":
        found, reports = solution.points, solution.reports
        intercepts = np.array([point["intercepts"] for point in found])
        outputs = [(output * columns, *own) for point in found for output, own in enumerate(point["outputs"])]
        places = np.concatenate([first + indices.astype(np.int64) for first, indices, _ in outputs])
        values = np.concatenate([own for _, _, own in outputs])
        starts = np.cumsum([0] + [sum(len(own) for _, own in point["outputs"]) for point in found])
        coef = csr_array((values, places, starts), shape=(len(found), intercepts.shape[1] * columns))
        l1, l2, objective, gap = (
            np.array([each[key] for each in reports], float) for key in ("l1", "l2", "objective", "gap")
        )
        intercept = intercepts[:, 0] if intercepts.shape[1] == 1 else intercepts
        return cls(l1, coef, intercept, objective, gap, classes, reports, l2, names)

    def plot(self, ax: Any = None, *, chosen: int | None = None) -> Any:
        """Draws the largest coefficients against the penalty, and returns Matplotlib's axes."""
        columns = self.coef.shape[1] * len(self.l1) // self.intercept.size
        names = np.array([f"x{column}" for column in range(columns)], object) if self.names is None else self.names
        return plot_path(ax, self.l1, self.l2, self.coef, names, self.classes, chosen)


def check_ends(parameters: dict[str, Any]) -> None:
    """`l1` is a penalty that stays as it is, and `least_l1` the end of one that varies."""
    if parameters["points"] is None:
        raise ValueError("points must be a whole number from 2 to 10000, not None")
    if parameters["vary"] == "l2" and parameters["least_l1"] is not None:
        raise ValueError('under vary="l2", l2 gives the last value and l1 stays as it is; leave out least_l1')
    if parameters["vary"] != "l2" and parameters.get("l1") is not None:
        raise ValueError("a path varies l1 itself, from x = 0; give its number of points, and least_l1 for its end")
