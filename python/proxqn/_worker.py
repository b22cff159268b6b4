"""The tasks that Dask's workers run. Each is a pure function, so Dask may run it again anywhere."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _native
from ._arrays import Array, Data, Features, Folds, Linear, Targets
from ._encoding import Encoding, has_label
from ._labels import Coding, Labels

#: What the solver keeps for each row, and as a share of the features for a working set.
ROW_BYTES = 100
WORKING_SHARE = 0.5


class Block:
    """Some rows' features, and what the solver remembers of them. Only the features are ever pickled."""

    def __init__(self, features: Features, is_shared: bool, is_whole: Array | None) -> None:
        self.features, self.is_shared, self.is_whole = features, is_shared, is_whole
        self._solver: tuple[str, _native.Block] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Block, (self.features, False, self.is_whole)

    def __sizeof__(self) -> int:
        """What Dask counts against the worker's limit. It has counted a persisted collection already."""
        share = WORKING_SHARE + (not self.is_shared)
        return int(share * self.features.nbytes) + ROW_BYTES * self.features.shape[0]

    def answer(self, name: str, targets: Targets, request: bytes) -> bytes:
        solver = self._solver
        if solver is None or solver[0] != name:
            solver = self._solver = name, _native.Block(self.features, targets)
        return solver[1].answer(request)


def block_of(piece: Data, columns: int, is_persisted: bool, encoding: Encoding | None = None) -> Block:
    piece, is_whole = encoding(piece, warns=False) if encoding else (piece, None)
    features = Features.of(piece)
    if features.shape[1] != columns:
        raise ValueError(f"a block of X has {features.shape[1]} columns, but X is said to have {columns}")
    own = piece.data if features.structure else np.asarray(piece)
    is_shared = (
        is_persisted and not encoding and isinstance(own, np.ndarray) and np.may_share_memory(own, features.data)
    )
    return Block(features, is_shared, is_whole)


def labels_of(block: Block, y: Data, weights: Data, offsets: Data, drops: bool) -> Labels:
    """If it `drops`, rows with a gap get no weight."""
    labels = Labels.of(y, weights, rows_in(block), offsets)
    return labels.within(has_label(labels.y) & (block.is_whole is None or block.is_whole)) if drops else labels


def margins_of(block: Block, model: Linear) -> Array:
    return _native.predict(block.features, model, "margins", None)


def rows_in(block: Block) -> int:
    return block.features.shape[0]


def joined(pieces: list[Data], spans: list[tuple[int, int]]) -> Array:
    """These spans of these pieces, one after another."""
    parts = [np.asarray(piece)[start:stop] for piece, (start, stop) in zip(pieces, spans, strict=True)]
    return parts[0] if len(parts) == 1 else np.concatenate(parts or [np.empty(0)])


def strata_of(labels: Labels, classes: Array | None) -> Array:
    return np.zeros(len(labels.y), np.intp) if classes is None else labels.places(classes)


def count_strata(labels: Labels, classes: Array | None) -> tuple[Array, Array]:
    """The rows of each stratum, and the strata in the order in which they first appear."""
    strata = strata_of(labels, classes)
    present, firsts = np.unique(strata, return_index=True)
    return np.bincount(strata, minlength=1 if classes is None else len(classes)), present[np.argsort(firsts)]


@dataclass(frozen=True)
class Dealt:
    """A block's share of folds that are runs of each stratum's rows."""

    #: For each stratum, its rows in earlier blocks, and the number of its rows at which each fold ends.
    earlier: Array
    ends: Array

    def folds(self, strata: Array) -> Folds:
        numbers = np.empty(len(strata), np.intp)
        for stratum, (earlier, ends) in enumerate(zip(self.earlier, self.ends, strict=True)):
            rows = np.flatnonzero(strata == stratum)
            numbers[rows] = np.searchsorted(ends, earlier + np.arange(len(rows)), side="right")
        return [(np.flatnonzero(numbers != n), np.flatnonzero(numbers == n)) for n in range(self.ends.shape[1])]


@dataclass(frozen=True)
class Listed:
    """A block's share of folds that a splitter gave."""

    listed: Folds

    def folds(self, strata: Array) -> Folds:
        return self.listed


def targets_of(labels: Labels, coding: Coding, share: Dealt | Listed | None) -> Targets:
    return coding.targets(labels, share.folds(strata_of(labels, coding.classes)) if share else [])


def merged(*replies: bytes) -> bytes:
    return _native.merge(replies)
