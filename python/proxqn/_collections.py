"""Dask's arrays and frames, as blocks of whole rows."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ._arrays import Data, is_dask

#: The first words of the tasks that pass rows on in the order in which they happen to arrive.
SHUFFLES = ("zpartd", "shuffle-barrier", "shuffle-transfer", "hash-join")


@contextmanager
def waiting_outside_the_pool() -> Iterator[None]:
    """A task that waits for other tasks must give up its worker's thread, which they may need."""
    if "distributed" in sys.modules:
        from distributed import get_worker, worker_client

        try:
            get_worker()
        except ValueError:
            pass
        else:
            with worker_client():
                yield
            return
    yield


def columns_of(X: Data) -> Data:
    """An array or a frame with the collection's columns and no rows."""
    if getattr(X, "ndim", None) != 2:
        raise ValueError("X must be a Dask array with rows and columns, or a Dask data frame")
    if hasattr(X, "map_partitions"):
        return X._meta
    if not X.shape[1] > 0:
        raise ValueError("X has no columns, or an unknown number; call X.compute_chunk_sizes() if it has some")
    return np.empty((0, X.shape[1]))


def sample_of(X: Data) -> Data:
    """X, or something with its columns that is here."""
    return columns_of(X) if is_dask(X) else X


def pieces_of(X: Data, *vectors: Data) -> list[list[Any]]:
    """The blocks of each, not yet computed. Whatever is not a collection has none.

    Dask would run a shuffle or a merge once for each frame that comes of it, and the rows need not
    come out in the same order twice. So frames of one source that are cut alike go into one expression.
    """
    collections = (X, *vectors)
    if any(is_dask(each) and getattr(each, "ndim", 0) == 0 for each in vectors):
        raise ValueError("y, sample_weight and offset must have a value for each row, but one is a single lazy value")
    frames = [place for place, each in enumerate(collections) if is_dask(each) and hasattr(each, "map_partitions")]
    alike = [place for place in frames if _are_alike(collections[frames[0]], collections[place])]
    pieces = {}
    apart = [each for place, each in enumerate(collections) if is_dask(each) and place not in alike[1:]]
    if len(apart) > 1 and len({own for own in map(_shuffles_in, apart) if own}) > 1:
        raise ValueError(
            "X and y come from a shuffle or a merge that Dask would run once for each, so their rows may not line up; "
            "pass the frame and its column without .values, or call .persist() on the frame first"
        )
    if len(alike) > 1:
        first, *others = (collections[place] for place in alike)
        as_they_are = dict.fromkeys(["enforce_metadata", "transform_divisions", "align_dataframes"], False)
        tuples = first.map_partitions(_tupled, *others, meta=first._meta, **as_they_are).to_delayed()
        pieces = {place: [each[number] for each in tuples] for number, place in enumerate(alike)}
    return [pieces.get(place) or _own_pieces(each) for place, each in enumerate(collections)]


def _shuffles_in(collection: Data) -> frozenset[str]:
    names = {key[0] if isinstance(key, tuple) else key for key in dict(collection.__dask_graph__())}
    return frozenset(name for name in map(str, names) if name.startswith(SHUFFLES))


def _are_alike(one: Data, other: Data) -> bool:
    """Of two sources, Dask may yet fuse the partitions of just one."""
    ours, theirs = ({step._name for step in frame.expr.walk()} for frame in (one, other))
    return bool(one.npartitions == other.npartitions and ours & theirs)


def _tupled(*parts: Data) -> tuple[Data, ...]:
    return parts


def _own_pieces(collection: Data) -> list[Any]:
    if not is_dask(collection):
        return []
    if hasattr(collection, "map_partitions"):
        return list(collection.to_delayed())
    return list(collection.rechunk(dict.fromkeys(range(1, collection.ndim), -1)).to_delayed().ravel())
