"""Frames with text, categories and gaps as matrices, by the encoder that reads the command's tables."""

import json
import logging
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _native
from ._arrays import Array, Data
from ._collections import sample_of
from ._frames import Column, columns_in, is_frame, names_of
from ._warnings import warn_caller

#: What stands ahead of the command's flags at the end of an error about a table.
FLAGS = "\nto settle all this, add "
#: The roles of the columns that give features.
FEATURE_ROLES = ("number", "boolean", "text")


@dataclass(frozen=True)
class Encoding:
    """How a frame's columns become features."""

    #: As a model file has it.
    table: str
    missing: str

    @classmethod
    def learn(cls, columns: list[Column], has_label: Array, label: object, parameters: dict[str, Any]) -> "Encoding":
        """From the rows of a training frame. Its problems are one ValueError."""
        names = [column.name for column in columns]
        places = {name: places_of(name, parameters[name], names) for name in ("categorical", "numeric")}
        declared = [place for place, column in enumerate(columns) if column.is_declared]
        places["categorical"] += [each for each in declared if each not in places["numeric"]]
        # The encoder takes a name before a number, so a number is given only for a column without a name.
        options = {name: [names[each] or str(each + 1) for each in listed] for name, listed in places.items()}
        label = label if isinstance(label, str) and label not in names else "label" + "_" * ("label" in names)
        labels = Column(str(label) if any(names) else "", np.where(has_label, 0.0, np.nan))
        shared = {name: parameters[name] for name in ("missing", "threads")}
        found = _encode([*columns, labels], len(has_label), options | shared)
        for note in found["notes"]:
            logging.getLogger("proxqn").info(note)
        for warning in found["warnings"]:
            warn_caller(warning)
        return cls(found["table"], parameters["missing"])

    def __call__(self, X: Data, *, warns: bool, threads: int | None = 1) -> tuple[Data, Array | None]:
        """The matrix, and whether each row is whole if some are dropped. Those are rows of zeros in it."""
        return self.of_columns(columns_in(X), warns=warns, threads=threads)

    def of_columns(self, columns: list[Column], *, warns: bool, threads: int | None = 1) -> tuple[Data, Array | None]:
        rows, parameters = len(columns[0].cells) if columns else 0, {"table": self.table, "missing": self.missing}
        if not rows:
            return np.empty((0, len(feature_names(self.table)))), None
        found = _encode(columns, rows, parameters | {"threads": threads})
        for warning in found["warnings"] if warns else ():
            warn_caller(warning)
        gaps, (_, width) = np.array(found["gaps"], np.intp), found["shape"]
        is_whole = np.ones(rows, bool)
        is_whole[gaps + np.arange(len(gaps))] = False
        if found["structure"] is None:
            matrix = found["data"].reshape(found["shape"])
            return (np.insert(matrix, gaps, 0, axis=0), is_whole) if len(gaps) else (matrix, None)
        from scipy.sparse import csr_array

        starts, indices = found["structure"]
        starts = np.insert(starts, gaps, starts[gaps]).astype(np.int32 if len(indices) < 2**31 else np.int64)
        matrix = csr_array((found["data"], indices.view(np.int32), starts), (rows, width))
        return matrix, is_whole if len(gaps) else None


def places_of(parameter: str, given: Iterable[Any] | None, names: list[str]) -> list[int]:
    """The places of the columns that a parameter lists by name or by place."""
    listed = [given] if isinstance(given, str) else list(() if given is None else given)
    places = [names.index(each) if each in names else each for each in listed]
    if strangers := [each for each in places if isinstance(each, str) or not 0 <= each < len(names)]:
        raise ValueError(f"{parameter} lists {strangers[0]!r}, which is no column of X")
    return [int(place) for place in places]


def _encode(columns: Sequence[Column], rows: int, parameters: dict[str, Any]) -> "_native.Encoded":
    try:
        return _native.encode(columns, rows, parameters)
    except ValueError as error:
        message, _, flags = str(error).partition(FLAGS)
        if not flags:
            raise
        words, names = shlex.split(flags), [column.name for column in columns]
        given: dict[str, list[Any]] = {}
        for flag, word in zip(words[::2], words[1::2], strict=True):
            is_number = word.isdigit() and word not in names
            given.setdefault(flag, []).append(names[int(word) - 1] or int(word) - 1 if is_number else word)
        steps = [f"drop the columns {given['--ignore']}"] if "--ignore" in given else []
        steps += [f"set numeric={given['--numeric']}"] if "--numeric" in given else []
        steps += [f'set missing="{given["--missing"][0]}"'] if "--missing" in given else []
        raise ValueError(f"{message}\nto settle all this, {' and '.join(steps)}") from None


def columns_of_table(table: str) -> list[dict[str, Any]]:
    """The columns of a model's table that give features."""
    return [column for column in json.loads(table)["columns"] if column["role"] in FEATURE_ROLES]


def for_features(table: str) -> str:
    """The table, with the columns of offsets, times and strata ignored. An estimator is given those apart."""
    parsed = json.loads(table)
    kept = (*FEATURE_ROLES, "label")
    columns = [own if own["role"] in kept else {"name": own["name"], "role": "ignored"} for own in parsed["columns"]]
    return json.dumps(parsed | {"columns": columns})


def feature_names(table: str) -> list[str]:
    """As the command names them: a column's name, with `=level` for text."""
    numbered = ((column["name"] or f"column {n}", column) for n, column in enumerate(json.loads(table)["columns"], 1))
    used = ((name, column) for name, column in numbered if column["role"] in FEATURE_ROLES)
    return [name + end for name, column in used for end in [f"={level}" for level in column.get("levels", ())] or [""]]


def gaps_in(column: Column) -> Array:
    """Whether each cell is missing."""
    if column.is_text:
        return np.array([*_native.are_missing(column.words), True])[column.cells]
    return np.asarray(np.isnan(column.cells))


def has_label(y: Data) -> Array:
    """Whether each row has all of its labels."""
    values = np.atleast_1d(np.asarray(y))
    if values.dtype.kind != "O":
        found = np.asarray(values == values)
    else:
        found = np.array([own is not None and str(own) not in ("nan", "<NA>", "NaT") for own in values.flat], bool)
    return np.asarray(found.reshape(values.shape).all(axis=tuple(range(1, values.ndim))))


def column_with_role(table: object, X: Data, role: str) -> Data:
    """The column of a frame that had this role when the command trained the model, or None."""
    columns = json.loads(table)["columns"] if isinstance(table, str) and is_frame(sample_of(X)) else []
    names = [own["name"] for own in columns if own["role"] == role and own["name"] in names_of(sample_of(X))]
    return X[names[0]] if names else None
