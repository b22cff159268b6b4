"""A fitted model as a function of a block of rows. It is all that a worker needs to predict."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from . import _native
from ._arrays import Array, Data, Features, Linear, is_dask
from ._collections import pieces_of, waiting_outside_the_pool
from ._encoding import Encoding

Output = Literal["margins", "means", "classes", "probabilities", "log_probabilities"]


@dataclass(frozen=True)
class Predictor:
    model: Linear
    output: Output
    classes: Array | None = None
    encoding: Encoding | None = None

    def __call__(self, X: Data) -> Data:
        """A NumPy array, or a lazy one for a Dask collection."""
        if not is_dask(X):
            return self.of_block(X)
        from dask.delayed import delayed

        blank = _on_worker(np.empty((0, self.model.coefficients.shape[1])), replace(self, encoding=None))
        shared = delayed(self, traverse=False)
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
        with waiting_outside_the_pool():
            found = compute([delayed(_on_worker)(block, shared) for block in blocks], *others, optimize_graph=False)
        given = (None if blocks else self(X), *vectors)
        return [np.concatenate(pieces) if pieces else own for pieces, own in zip(found, given, strict=True)]

    def of_block(self, X: Data) -> Array:
        """A row that is dropped for a gap gets NaN, or None for its class."""
        X, is_whole = (
            self.encoding(X, warns=True, threads=self.model.settings["threads"]) if self.encoding else (X, None)
        )
        if self.output == "classes":
            found = np.asarray(self.classes)[_native.classify(Features.of(X), self.model)]
        else:
            found = _native.predict(Features.of(X), self.model, self.output)
        if is_whole is not None:
            found = found.astype(object) if self.output == "classes" else found
            found[~is_whole] = None
        return found


def _on_worker(block: Data, predictor: Predictor) -> Array:
    """Dask runs a task on each core, so a task uses one thread."""
    model = replace(predictor.model, settings=predictor.model.settings | {"threads": 1})
    return replace(predictor, model=model).of_block(block)
