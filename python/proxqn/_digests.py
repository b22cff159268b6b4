"""What the encoder must know of a Dask frame, in a size that does not grow with its rows."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arrays import Data
from ._encoding import Encoding, gaps_in, has_label, places_of
from ._frames import Column, columns_in, numbers_in


@dataclass(frozen=True)
class Digest:
    """One column of one block, or of several."""

    name: str
    has_gaps: bool
    #: The sum and the count of its cells, if all are numbers.
    sums: tuple[float, int] | None
    is_boolean: bool
    is_declared: bool
    #: How often each word occurs.
    words: Counter[str]


def digests_of(block: Data, y: Data, missing: str, categorical: Iterable[Any] | None) -> list[Digest]:
    """Of the rows that a fit would keep. The `categorical` columns list their numbers too."""
    columns = columns_in(block)
    as_words = places_of("categorical", categorical, [column.name for column in columns])
    is_kept = has_label(y) if missing != "error" else np.ones(len(y), bool)
    if missing == "drop":
        is_kept &= ~np.any([gaps_in(column) for column in columns], axis=0)

    def digest(place: int, column: Column) -> Digest:
        gaps, numbers, words = gaps_in(column)[is_kept], numbers_in(column), Counter[str]()
        cells = column.cells[is_kept][~gaps]
        if column.is_text or place in as_words:
            for cell, count in zip(*np.unique(cells, return_counts=True), strict=True):
                words[_spelled(column, cell)] += count
        is_number = numbers is not None and place not in as_words
        sums = (float(numbers[is_kept][~gaps].sum()), len(cells)) if is_number and numbers is not None else None
        return Digest(column.name, bool(gaps.any()), sums, column.is_boolean, column.is_declared, words)

    return [digest(place, column) for place, column in enumerate(columns)]


def _spelled(column: Column, cell: Any) -> str:
    if column.is_text:
        return column.words[int(cell)]
    return str(bool(cell)).lower() if column.is_boolean else np.format_float_positional(cell, trim="-")


def stand_in(blocks: Sequence[list[Digest]]) -> list[Column]:
    """A few rows with the same levels, means and gaps as the blocks. A word is there twice unless it occurs once."""
    short: list[Column] = []
    for parts in zip(*blocks, strict=True):
        name, gaps = parts[0].name, int(any(part.has_gaps for part in parts))
        if all(part.sums for part in parts):
            total, count = np.sum([part.sums or (0, 0) for part in parts], axis=0)
            short.append(Column(name, np.array([total / max(count, 1)] + [np.nan] * gaps)))
        else:
            words = sum((part.words for part in parts), Counter[str]())
            cells = np.repeat(np.arange(len(words)), np.minimum(list(words.values()), 2).astype(int))
            is_declared = any(part.is_declared for part in parts)
            short.append(Column(name, np.append(cells, [-1] * gaps).astype(np.int64), False, list(words), is_declared))
    rows = max(len(column.cells) for column in short)
    return [Column(own.name, np.resize(own.cells, rows), False, own.words, own.is_declared) for own in short]


def corrected(encoding: Encoding, blocks: Sequence[list[Digest]]) -> Encoding:
    """Mends what the stand-in cannot show: which numbers are booleans, and the mean of words that spell values."""
    table = json.loads(encoding.table)
    for column, parts in zip(table["columns"], zip(*blocks, strict=True), strict=False):
        if column.get("mean") is not None and not all(part.sums for part in parts):
            words = sum((part.words for part in parts), Counter[str]())
            alone = Encoding(json.dumps(table | {"columns": [column, table["columns"][-1]]}), "error")
            each_once = Column(column["name"], np.arange(len(words), dtype=np.int64), words=list(words))
            values = alone.of_columns([each_once], warns=False)[0] @ np.ones(1)
            column["mean"] = float(np.average(values, weights=list(words.values())))
        if column["role"] == "number" and any(part.is_boolean for part in parts):
            column["role"] = "boolean"
    return Encoding(json.dumps(table), encoding.missing)
