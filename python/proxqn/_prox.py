"""The subproblem solver by itself."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Floats, plain, vector


class ScaledProx:
    """The proximal operator under an L-BFGS metric B, for use in any proximal Newton method.

    B is the BFGS matrix of the latest `memory` pairs, built up from yᵀy / sᵀy of the newest times the
    identity. Without a pair it is the identity. Memory and an iteration's time are O(memory · dimension).

    >>> metric = ScaledProx(2)
    >>> metric.push([1, 0], [2, 1])
    >>> metric.prox([1, 0], l1=1).round(9)
    array([0.5, 0. ])

    Attributes
    ----------
    n_iter_ : int
        The iterations that the last solve took.
    """

    def __init__(
        self,
        dimension: int,
        *,
        memory: int = 10,
        inner: Literal["ssn", "ssn-dual", "fista", "ista"] = "ssn",
        backend: Literal["cpu", "gpu"] = "cpu",
        adapter: str | None = None,
        threads: int | None = None,
    ) -> None:
        device = {"backend": None if backend == "cpu" else backend, "adapter": adapter, "threads": threads}
        self._metric = _native.ScaledProx({"dimension": dimension, "memory": memory, "inner": inner} | device)
        self.n_iter_ = 0

    def push(self, s: ArrayLike, y: ArrayLike) -> None:
        """Adds a step s and the change y of the gradient along it. Without curvature it is a `ValueError`."""
        self._metric.push(plain(vector("s", s)), plain(vector("y", y)))

    def prox(
        self,
        point: ArrayLike,
        gradient: ArrayLike | None = None,
        *,
        l1: float = 0.0,
        l2: float = 0.0,
        lower: float | None = None,
        upper: float | None = None,
    ) -> Floats:
        """The z within the bounds that minimises

        gradientᵀ (z − point) + (z − point)ᵀ B (z − point) / 2 + l1 ‖z‖₁ + (l2 / 2) ‖z‖².
        """
        start = plain(vector("point", point))
        slopes = np.zeros_like(start) if gradient is None else plain(vector("gradient", gradient))
        solution, self.n_iter_ = self._metric.step(start, slopes, {"l1": l1, "l2": l2, "lower": lower, "upper": upper})
        return solution
