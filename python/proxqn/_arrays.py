"""Data in the layout that the native module reads. Whatever has that layout already is not copied."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Array = NDArray[Any]
#: A NumPy array, a SciPy sparse matrix, a data frame or a series, or a Dask collection of those.
Data = Any
#: For each fold, the rows to train on and the rows to score.
Folds = Sequence[tuple[Array, Array]]


def is_dask(data: Data) -> bool:
    return "dask" in sys.modules and sys.modules["dask"].is_dask_collection(data)


def from_pydata(matrix: Data) -> Data:
    """A matrix of the `sparse` package as one of SciPy's. Any other is left as it is."""
    return matrix.to_scipy_sparse() if hasattr(type(matrix), "to_scipy_sparse") else matrix


def plain(values: Any, dtype: type = np.float64) -> Array:
    """A contiguous, aligned array of real numbers."""
    if np.iscomplexobj(values):
        raise ValueError("Complex data not supported; give real numbers")
    if isinstance(values, np.ndarray) and values.dtype.kind in "mM":
        raise ValueError("the data must be numbers, not dates or durations; convert them")
    try:
        return np.require(values, dtype, ["C", "A", "E"])
    except (TypeError, ValueError) as error:
        raise ValueError(f"the data must be numbers, with none missing: {error}") from error


def vector(name: str, given: Any, rows: int | None = None) -> Array:
    """One value for each row. Only y may have several."""
    values = np.asarray(given)
    values = values[:, 0] if values.shape[1:] == (1,) and name == "y" else values
    has_several = name == "y" and values.ndim == 2 and values.shape[1] > 1
    if (values.ndim != 1 and not has_several) or (rows is not None and len(values) != rows):
        wanted = "one dimension" if rows is None else f"the shape ({rows},), as X has {rows} rows"
        raise ValueError(f"{name} has the shape {values.shape}, but must have {wanted}")
    return values


def numbers_for(name: str, given: Any, rows: int) -> Floats | None:
    """A number for each row, unless none is given. One alone stands for every row."""
    return None if given is None else plain(vector(name, np.full(rows, given) if np.isscalar(given) else given, rows))


def _aligned(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return type(value)(map(_aligned, value))
    return np.require(value, requirements="A") if isinstance(value, np.ndarray) else value


class Travelling:
    """Arrays that come off a network or a disk lie wherever they fell in its buffer."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: _aligned(value) for name, value in state.items()})


@dataclass(frozen=True)
class Features(Travelling):
    shape: tuple[int, int]
    #: The values, one row after another or one column after another.
    data: Array
    is_by_rows: bool
    #: For a sparse matrix: `indptr` and `indices`.
    structure: tuple[Array, Array] | None

    @classmethod
    def of(cls, matrix: Data) -> "Features":
        matrix = from_pydata(matrix)
        matrix = matrix if hasattr(type(matrix), "tocsr") else np.asarray(matrix)
        if matrix.ndim != 2:
            raise ValueError(f"X must have rows and columns, but its shape is {matrix.shape}")
        dtype = np.float32 if matrix.dtype == np.float32 else np.float64
        if isinstance(matrix, np.ndarray):
            # Even an array that must be copied keeps its order, in which it is read soonest.
            is_by_rows = abs(matrix.strides[0]) >= abs(matrix.strides[1])
            data = plain(matrix if is_by_rows else matrix.T, dtype)
            return cls((matrix.shape[0], matrix.shape[1]), data, is_by_rows, None)
        matrix = matrix if getattr(matrix, "format", None) in ("csr", "csc") else matrix.tocsr()
        starts, indices = (
            plain(each, np.int32 if each.dtype == np.int32 else np.int64) for each in (matrix.indptr, matrix.indices)
        )
        # SciPy may keep spare room after the last entry.
        used = slice(int(starts[-1]))
        return cls(matrix.shape, plain(matrix.data[used], dtype), matrix.format == "csr", (starts, indices[used]))

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (self.data, *(self.structure or ())))


@dataclass(frozen=True)
class Times:
    """What rows have under Cox's loss beside the times at which they stop."""

    events: Floats
    starts: Floats | None
    #: The number of each row's stratum.
    strata: Array | None

    @classmethod
    def of(cls, y: Floats, strata: Array | None) -> "tuple[Floats, Times]":
        """The stops and the rest, from the columns stop and event, or start, stop and event."""
        return plain(y[:, -2]), cls(plain(y[:, -1]), plain(y[:, 0]) if y.shape[1] == 3 else None, strata)


@dataclass(frozen=True)
class Targets(Travelling):
    labels: Floats
    weights: Floats | None
    folds: Folds
    offsets: Floats | None = None
    times: Times | None = None


@dataclass(frozen=True)
class Linear(Travelling):
    """A linear model, as the native module predicts with it and saves it."""

    #: One row for each output.
    coefficients: Floats
    intercepts: Floats
    #: The `loss`, its parameter if it has one, and the `threads` to use.
    settings: dict[str, Any]


@dataclass(frozen=True)
class Layout:
    """What a model file keeps of the training data's columns, so that the command can match those of new data."""

    index_base: int | None = None
    #: Either the text that a loaded model or the encoder gave, or a data frame's columns: each feature's name with
    #: whether it is boolean, and then the name of the label.
    table: str | tuple[list[tuple[str, bool]], str] | None = None
    #: How a model file spelled its classes.
    class_names: list[str] | None = None
    needs_offsets: bool = False
    #: Under Cox's loss: the baselines as a model file has them, and the names of their strata.
    survival: str | None = None
    strata: list[str] | None = None
