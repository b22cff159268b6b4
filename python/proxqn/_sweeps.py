"""The fits along a path, as arrays."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ._arrays import Array, Floats
from ._rows import Solution
from ._views import Sweep, plot_path


@dataclass(frozen=True, eq=False)
class PathResult:
    """A row for each penalty, from the largest down, and one ratio's after another's."""

    l1: Floats
    #: Sparse. One class's or target's coefficients follow another's.
    coef: csr_array
    #: With several classes or targets it has a column for each.
    intercept: Floats
    objective: Floats
    #: A proven bound on each objective's relative error, or NaN where there is none.
    gap: Floats
    classes: Array | None
    reports: list[dict[str, Any]]
    l2: Floats = field(default_factory=lambda: np.empty(0))
    #: The features' names, unless they have none.
    names: Array | None = None
    group_l1: Floats = field(default_factory=lambda: np.empty(0))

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
        group_l1 = np.array([each.get("group_l1") or 0.0 for each in reports])
        return cls(l1, coef, intercept, objective, gap, classes, reports, l2, names, group_l1)

    def _sweep(self, point: int) -> Sweep:
        """The points at the same ratio as this one, with the penalty that varies along them and its name."""
        l1, l2 = self.l1, self.l2
        if self.group_l1.size and np.ptp(self.group_l1) > 0:
            return np.arange(len(l1)), self.group_l1, "group_l1"
        if np.ptp(l2) == 0 or np.ptp(l1) == 0:
            return np.arange(len(l1)), *((l1, "l1") if np.ptp(l2) == 0 else (l2, "l2"))
        points = np.flatnonzero(np.isclose(l1 * l2[point], l2 * l1[point], rtol=1e-9, atol=0))
        return points, (l1 + l2)[points], "l1 + l2"

    def plot(self, ax: Any = None, *, chosen: int | None = None) -> Any:
        """Draws the largest coefficients against the penalty, and returns Matplotlib's axes."""
        columns = self.coef.shape[1] * len(self.l1) // self.intercept.size
        names = np.array([f"x{column}" for column in range(columns)], object) if self.names is None else self.names
        return plot_path(
            ax, self._sweep(len(self.l1) - 1 if chosen is None else chosen), self.coef, names, self.classes, chosen
        )


def check_ends(parameters: dict[str, Any]) -> None:
    """`l1` is a penalty that stays as it is, and `least_l1` the end of one that varies."""
    if parameters["points"] is None:
        raise ValueError("points must be a whole number from 2 to 10000, not None")
    vary = parameters["vary"]
    if vary in ("l2", "group-l1") and parameters["least_l1"] is not None:
        name = vary.replace("-", "_")
        raise ValueError(f'under vary="{vary}", {name} gives the last value and l1 stays as it is; leave out least_l1')
    if vary == "l1" and parameters.get("l1") is not None:
        raise ValueError("a path varies l1 itself, from x = 0; give its number of points, and least_l1 for its end")
