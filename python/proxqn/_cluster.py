"""Rows that stay on a Dask cluster. The solver's questions go there as task graphs."""

import itertools
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native, _worker
from ._arrays import Array, Data, Floats, Linear, is_dask, vector
from ._collections import columns_of, pieces_of, waiting_outside_the_pool
from ._digests import corrected, digests_of, stand_in
from ._encoding import Encoding, feature_names
from ._labels import Coding, Labels, distinct
from ._rows import Rows, Validation

try:
    from dask import config
    from dask.delayed import delayed
    from dask.task_spec import DataNode, Task, TaskRef
    from distributed import Client, Future, futures_of, get_client
except ImportError as error:
    raise ImportError('a fit to Dask data needs a recent `distributed`: pip install "proxqn[dask]"') from error

if TYPE_CHECKING:
    from ._native import Solved

Futures = list["Future[Any]"]
#: Replies that one task, or the client, adds up.
FAN_IN = 8
#: A longer request goes to the cluster once, and not with every block's task. That takes another hop.
INLINE_BYTES = 1 << 16


@contextmanager
def cluster_rows(
    X: Data, y: Data, sample_weight: Data, offset: Data, reading: dict[str, Any] | None
) -> Iterator["ClusterRows"]:
    """`reading` has the estimator's parameters, if X must be encoded."""
    with ExitStack() as stack:
        stack.enter_context(waiting_outside_the_pool())
        try:
            client = get_client()
        except ValueError:
            # As Dask itself does without a client, use threads of this process.
            loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            client = stack.enter_context(Client(processes=False, **loopback))
        rows = ClusterRows(client)
        stack.callback(rows.release)
        rows.load(X, y, sample_weight, offset, reading)
        yield rows


class ClusterRows(Rows):
    """For each block, a future of its features and one of its labels. Dask makes lost ones again."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.held: Futures = []

    def release(self) -> None:
        """An exception's traceback would otherwise keep the futures, and so the workers' memory."""
        for future in self.held:
            future.release()

    def load(self, X: Data, y: Data, sample_weight: Data, offset: Data, reading: dict[str, Any] | None) -> None:
        self.columns, is_persisted = columns_of(X).shape[1], bool(futures_of(X))
        features, *others = pieces_of(X, y, sample_weight, offset)
        blocks = (
            features
            if reading
            else [delayed(_worker.block_of)(piece, self.columns, is_persisted) for piece in features]
        )
        # In one graph, so that a source that they share is read once.
        self.held += self.client.compute(list(itertools.chain(blocks, *others)), optimize_graph=False)
        futures = iter(self.held)
        self.blocks, *pieces = (list(itertools.islice(futures, len(each))) for each in (blocks, *others))
        counting = [
            self._map(len if reading else _worker.rows_in, self.blocks),
            *(self._map(len, each) for each in pieces),
        ]
        lengths, *piece_lengths = self.client.gather(counting)
        self.starts = np.cumsum([0, *lengths])
        labels = self._cut("y", y, pieces[0], piece_lengths[0])
        weights = self._cut("sample_weight", sample_weight, pieces[1], piece_lengths[1])
        offsets = self._cut("offset", offset, pieces[2], piece_lengths[2])
        if reading and sum(lengths):
            self._encode(labels, getattr(y, "name", None), reading)
            self.labels = self._map(
                _worker.labels_of, self.blocks, labels, weights, offsets, drops=reading["missing"] != "error"
            )
        else:
            self.labels = self._map(Labels.of, labels, weights, lengths, offsets)

    def _encode(self, labels: list[Any], label: object, reading: dict[str, Any]) -> None:
        """Learns the encoding from the blocks' digests, and puts matrices in the place of the frames."""
        shared = {name: reading[name] for name in ("missing", "categorical")}
        digests = self.client.gather(self._map(digests_of, self.blocks, labels, **shared))
        columns = stand_in(digests)
        learnt = Encoding.learn(columns, np.ones(len(columns[0].cells), bool), label, reading)
        self.encoding = corrected(learnt, digests)
        self.columns = len(feature_names(self.encoding.table))
        self.blocks = self._map(
            _worker.block_of, self.blocks, columns=self.columns, is_persisted=False, encoding=self.encoding
        )

    def _map(self, function: Callable[..., Any], *arguments: Sequence[Any], **shared: Any) -> Futures:
        futures = list(self.client.map(function, *arguments, pure=False, **shared)) if arguments[0] else []
        self.held += futures
        return futures

    def _cut(self, name: str, values: Data, pieces: Futures, lengths: list[int]) -> list[Any]:
        """Each block's share of a value for every row, whose pieces may end elsewhere than the blocks."""
        rows, spans = int(self.starts[-1]), list(itertools.pairwise(self.starts.tolist()))
        if values is None or np.isscalar(values):
            return [values] * len(spans)
        if not is_dask(values):
            values = vector(name, values, rows)
            return [values[start:stop] for start, stop in spans]
        if sum(lengths) != rows:
            raise ValueError(f"{name} has {sum(lengths)} rows, but X has {rows}")
        if lengths == np.diff(self.starts).tolist():
            return pieces
        edges = np.cumsum([0, *lengths])
        overlaps = [np.flatnonzero(np.maximum(edges[:-1], a) < np.minimum(edges[1:], b)) for a, b in spans]
        cuts = [
            [(max(a - edges[i], 0), b - edges[i]) for i in own] for own, (a, b) in zip(overlaps, spans, strict=True)
        ]
        return self._map(_worker.joined, [[pieces[i] for i in own] for own in overlaps], cuts)

    def _each(self, function: Callable[..., Any], **shared: Any) -> list[Any]:
        return list(self.client.gather(self._map(function, self.labels, **shared)))

    def targets(self) -> int:
        return int(max(self._each(Labels.width)))

    def classes(self) -> Array:
        return distinct(self._each(Labels.classes))

    def totals(self, classes: Array) -> Floats:
        return np.asarray(np.sum(self._each(Labels.totals, classes=classes), axis=0))

    def all_labels(self) -> Labels:
        parts = [labels for labels in self.client.gather(self.labels) if len(labels.y)]
        weights = [np.ones(len(part.y)) if part.weights is None else part.weights for part in parts]
        is_weighted = any(part.weights is not None for part in parts)
        y, offsets = (
            np.concatenate([part.y for part in parts]),
            [own.offsets for own in parts if own.offsets is not None],
        )
        return Labels(y, np.concatenate(weights) if is_weighted else None, np.concatenate(offsets) if offsets else None)

    def held_out(self, rows: Array, model: Linear) -> tuple[Data, bool]:
        margins = self.client.gather(self.client.map(_worker.margins_of, self.blocks, model=model, pure=False))
        return np.concatenate(margins)[rows].reshape(len(rows), -1), True

    def run(
        self, coding: Coding, parameters: dict[str, Any], validation: Validation | None
    ) -> "tuple[Solved, dict[str, Any]]":
        shares: Sequence[Any] = [None] * len(self.blocks)
        if validation and not validation.is_listed and (validation.cv is None or isinstance(validation.cv, Integral)):
            shares = self._deal(5 if validation.cv is None else int(validation.cv), coding.classes)
        elif validation:
            shares = self._split(validation, coding.classes)
        targets = self._map(_worker.targets_of, self.labels, [coding] * len(shares), shares)
        carrier = Carrier(self.client, self.blocks, targets)
        try:
            return _native.solve(carrier, parameters), {"cluster": carrier.account}
        finally:
            self.held += carrier.sums

    def _deal(self, folds: int, classes: Array | None) -> list[_worker.Dealt]:
        """The folds of scikit-learn's `KFold` or `StratifiedKFold`, from counts alone."""
        if not 2 <= folds <= self.starts[-1]:
            raise ValueError(f"cv must be from 2 to {self.starts[-1]} folds, not {folds}")
        counts, orders = zip(*self._each(_worker.count_strata, classes=classes), strict=True)
        totals, ends, first = np.sum(counts, axis=0), np.zeros((len(counts[0]), folds), np.intp), 0
        # With the strata laid end to end, the rows are dealt out to the folds in turn to count their shares.
        for stratum in dict.fromkeys(np.concatenate(orders).tolist()):
            sizes = (totals[stratum] + folds - 1 - (np.arange(folds) - first) % folds) // folds
            ends[stratum], first = np.cumsum(sizes), first + totals[stratum]
        return [_worker.Dealt(earlier, ends) for earlier in np.cumsum(counts, axis=0) - counts]

    def _split(self, validation: Validation, classes: Array | None) -> list[_worker.Listed]:
        """A splitter lists rows, so for one the labels do come to the client."""
        labels = self.all_labels()
        folds = validation.folds(np.empty((len(labels.y), 0)), labels, classes)

        def share(start: int, stop: int) -> _worker.Listed:
            own = [[rows[(start <= rows) & (rows < stop)] - start for rows in fold] for fold in folds]
            return _worker.Listed([(training, held_out) for training, held_out in own])

        return list(itertools.starmap(share, itertools.pairwise(self.starts.tolist())))


class Carrier:
    """Puts a request to every block, and returns the sum of their replies."""

    def __init__(self, client: Client, blocks: Futures, targets: Futures) -> None:
        self.client, self.blocks, self.targets, self.name = client, blocks, targets, uuid.uuid4().hex
        self.account = {"blocks": len(blocks), "rounds": 0, "request_bytes": 0, "reply_bytes": 0}
        self.sums: Futures = []
        # Neighbours in the tree of sums are on one worker, for as long as no block moves.
        homes = client.who_has(blocks) if len(blocks) > FAN_IN else {}
        self.groups: dict[str, list[int]] = {}
        for place, block in enumerate(blocks):
            self.groups.setdefault(min(homes.get(block.key) or [""]), []).append(place)

    def __call__(self, request: bytes) -> bytes:
        token = uuid.uuid4().hex
        graph: dict[Any, Any] = {}
        argument: Any = request
        if len(request) > INLINE_BYTES:
            key = f"proxqn-request-{token}"
            graph[key], argument = DataNode(key, request), TaskRef(key)

        def add(kind: str, function: Callable[..., bytes], *arguments: Any) -> tuple[str, int]:
            key = (f"proxqn-{kind}-{token}", len(graph))
            graph[key] = Task(key, function, *arguments)
            return key

        def ask(place: int) -> tuple[str, int]:
            return add("block", _worker.Block.answer, self.blocks[place], self.name, self.targets[place], argument)

        def reduce(keys: list[tuple[str, int]], most: int) -> list[tuple[str, int]]:
            while len(keys) > most:
                runs = [keys[first : first + FAN_IN] for first in range(0, len(keys), FAN_IN)]
                keys = [add("sum", _worker.merged, *map(TaskRef, run)) for run in runs]
            return keys

        most = 1 if len(self.blocks) > FAN_IN else FAN_IN
        keys = [key for places in self.groups.values() for key in reduce([ask(place) for place in places], most)]
        # A long request is in the graph on purpose: if it were scattered, it could be lost with a worker.
        with config.set({"distributed.admin.large-graph-warning-threshold": 10**7 + 2 * len(request)}):
            # Dask spaces a client's messages 10 ms apart, so the last sums are let go only after this.
            self.sums = self.client.get(graph, reduce(keys, FAN_IN), sync=False)
        reply = _native.merge(self.client.gather(self.sums))
        self.account["rounds"] += 1
        self.account["request_bytes"] += len(request)
        self.account["reply_bytes"] += len(reply)
        return reply
