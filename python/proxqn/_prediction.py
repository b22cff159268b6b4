"""A fitted model as a function of a block of rows. It is all that a worker needs to predict."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from . import _native
from ._arrays import Array, Data, Features, Floats, is_dask, plain
from ._collections import pieces_of

Output = Literal["margins", "rates", "classes", "probabilities", "log_probabilities"]


@dataclass(frozen=True)
class Predictor:
    #: One row for each output.
    coefficients: Floats
    intercepts: Floats
    output: Output
    classes: Array | None = None
    threads: int | None = None

    def __call__(self, X: Data) -> Data:
        """A NumPy array, or a lazy one for a Dask collection."""
        if not is_dask(X):
            return self.of_block(X, self.threads)
        from dask.delayed import delayed

        blank, shared = self._finish(np.empty((0, len(self.intercepts)))), delayed(self, traverse=False)
        if not hasattr(X, "map_blocks"):
            return X.map_partitions(_on_worker, shared, meta=blank)
        X = X.rechunk({1: -1})
        shape = {"drop_axis": 1} if blank.ndim == 1 else {"chunks": (X.chunks[0], blank.shape[1:])}
        return X.map_blocks(_on_worker, shared, meta=blank, **shape)

    def beside(self, X: Data, *vectors: Data) -> list[Data]:
        """The predictions and these values of the same rows, all in this process."""
        if not any(map(is_dask, (X, *vectors))):
            return [self(X), *vectors]
        from dask.base import compute
        from dask.delayed import delayed

        (blocks, *others), shared = pieces_of(X, *vectors), delayed(self, traverse=False)
        found = compute([delayed(_on_worker)(block, shared) for block in blocks], *others, optimize_graph=False)
        given = (None if blocks else self(X), *vectors)
        return [np.concatenate(pieces) if pieces else own for pieces, own in zip(found, given, strict=True)]

    def of_block(self, X: Data, threads: int | None) -> Array:
        features = Features.of(X)
        margins = _native.margins(features, plain(self.coefficients), self.intercepts.tolist(), {"threads": threads})
        # Even a coefficient of 0 passes a NaN on.
        if not np.isfinite(margins).all():
            raise ValueError("X holds NaN, infinity or a number that overflows; fill in or drop such values")
        return self._finish(margins.reshape(features.shape[0], len(self.intercepts)))

    def _finish(self, margins: Floats) -> Array:
        if self.output in ("margins", "rates"):
            margins = margins[:, 0] if margins.shape[1] == 1 else margins
            return np.exp(margins) if self.output == "rates" else margins
        if margins.shape[1] == 1:
            margins = np.hstack([np.zeros_like(margins), margins])
        if self.output == "classes" and self.classes is not None:
            return np.asarray(self.classes[margins.argmax(axis=1)])
        logarithms: Floats = margins - np.logaddexp.reduce(margins, axis=1, keepdims=True)
        return np.exp(logarithms) if self.output == "probabilities" else logarithms


def _on_worker(block: Data, predictor: Predictor) -> Array:
    return predictor.of_block(block, 1)
