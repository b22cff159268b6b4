"""A fitted model as a function of a block of rows. It is all that a worker needs to predict."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from . import _native
from ._arrays import Array, Data, Features, Linear, is_dask, numbers_for
from ._collections import pieces_of, waiting_outside_the_pool
from ._encoding import Encoding

Output = Literal["margins", "means", "classes", "probabilities", "log_probabilities"]


@dataclass(frozen=True)
class Predictor:
    model: Linear
    output: Output
    classes: Array | None = None
    encoding: Encoding | None = None

    def __call__(self, X: Data, offset: Data = None) -> Data:
        """A NumPy array, or a lazy one for a Dask collection."""
        if not is_dask(X):
            return self.of_block(X, offset)
        from dask.delayed import delayed

        blank = _on_worker(np.empty((0, self.model.coefficients.shape[1])), replace(self, encoding=None))
        if offset is not None:
            return self._after_margins()._of_lazy_margins(replace(self, output="margins")(X), offset, blank)
        shared = delayed(self, traverse=False)
        if not hasattr(X, "map_blocks"):
            return X.map_partitions(_on_worker, shared, meta=blank)
        X = X.rechunk({1: -1})
        shape = {"drop_axis": 1} if blank.ndim == 1 else {"chunks": (X.chunks[0], blank.shape[1:])}
        return X.map_blocks(_on_worker, shared, meta=blank, **shape)

    def _after_margins(self) -> "Predictor":
        """What is left to do once the margins without their offsets are known."""
        outputs = len(self.model.intercepts)
        return replace(self, model=Linear(np.eye(outputs), np.zeros(outputs), self.model.settings), encoding=None)

    def _of_margins(self, margins: Array, offset: Data) -> Array:
        margins = margins.reshape(len(margins), len(self.model.intercepts))
        is_whole = ~np.isnan(margins[:, 0])
        return self._of_matrix(np.nan_to_num(margins), offset, None if is_whole.all() else is_whole)

    def _of_lazy_margins(self, margins: Data, offset: Data, blank: Array) -> Data:
        import dask.array as da

        margins = margins.compute_chunk_sizes() if np.isnan(margins.shape[0]) else margins
        if is_dask(offset):
            offset = offset.to_dask_array() if hasattr(offset, "to_dask_array") else offset
            offset = offset.compute_chunk_sizes() if np.isnan(offset.size) else offset
        else:
            offset = da.from_array(numbers_for("offset", offset, len(margins)), chunks=margins.chunks[:1])
        if offset.shape != margins.shape[:1]:
            raise ValueError(f"offset has the shape {offset.shape}, but X has {len(margins)} rows")
        inputs = margins, "ij"[: margins.ndim], offset.rechunk(margins.chunks[:1]), "i"
        width = {"new_axes": {"k": blank.shape[1]}} if blank.ndim == 2 else {}
        return da.blockwise(self._of_margins, "ik"[: blank.ndim], *inputs, meta=blank, concatenate=True, **width)

    def beside(self, X: Data, offset: Data, *vectors: Data) -> list[Data]:
        """The predictions and these values of the same rows, all in this process."""
        if not any(map(is_dask, (X, offset, *vectors))):
            return [self(X, offset), *vectors]
        if offset is not None:
            margins, offset, *found = replace(self, output="margins").beside(X, None, offset, *vectors)
            return [self._after_margins()._of_margins(margins, offset), *found]
        from dask.base import compute
        from dask.delayed import delayed

        (blocks, *others), shared = pieces_of(X, *vectors), delayed(self, traverse=False)
        with waiting_outside_the_pool():
            found = compute([delayed(_on_worker)(block, shared) for block in blocks], *others, optimize_graph=False)
        given = (None if blocks else self(X), *vectors)
        return [np.concatenate(pieces) if pieces else own for pieces, own in zip(found, given, strict=True)]

    def of_block(self, X: Data, offset: Data = None) -> Array:
        """A row that is dropped for a gap gets NaN, or None for its class."""
        X, is_whole = (
            self.encoding(X, warns=True, threads=self.model.settings["threads"]) if self.encoding else (X, None)
        )
        return self._of_matrix(X, offset, is_whole)

    def _of_matrix(self, X: Data, offset: Data, is_whole: Array | None) -> Array:
        features = Features.of(X)
        offsets = numbers_for("offset", offset, features.shape[0])
        if offsets is not None and len(wrong := np.flatnonzero(~(offsets < np.inf) & (is_whole is None or is_whole))):
            raise ValueError(f"row {wrong[0]} (counted from 0) has the offset {offsets[wrong[0]]}; give it a number")
        if self.output == "classes":
            found = np.asarray(self.classes)[_native.classify(features, self.model, offsets)]
        else:
            found = _native.predict(features, self.model, self.output, offsets)
        if is_whole is not None:
            found = found.astype(object) if self.output == "classes" else found
            found[~is_whole] = None
        return found


def _on_worker(block: Data, predictor: Predictor) -> Array:
    """Dask runs a task on each core, so a task uses one thread."""
    model = replace(predictor.model, settings=predictor.model.settings | {"threads": 1})
    return replace(predictor, model=model).of_block(block)
