"""The columns of pandas, polars and pyarrow frames, in the one form that the encoder reads."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from ._arrays import Array, Data, Floats, plain


@dataclass(frozen=True)
class Column:
    #: Empty if it has none.
    name: str
    #: Floats with NaN for a gap, or each row's place among the words with -1 for a gap.
    cells: Array
    is_boolean: bool = False
    words: list[str] = field(default_factory=list)
    #: Whether its type says that the words are categories.
    is_declared: bool = False

    @property
    def is_text(self) -> bool:
        return self.cells.dtype.kind == "i"


def _library(data: Data) -> str | None:
    homes = (kind.__module__.partition(".")[0] for kind in type(data).__mro__)
    return next((home for home in homes if home in ("pandas", "polars", "pyarrow")), None)


def is_frame(X: Data) -> bool:
    return _library(X) is not None and hasattr(X, "columns")


def names_of(X: Data) -> list[Any]:
    return list(X.column_names if _library(X) == "pyarrow" else X.columns)


def has_only_numbers(frame: Data) -> bool:
    """Whether the types of all its columns are those of numbers or booleans."""
    if _library(frame) == "pandas":
        return all(kind.kind in "biufc" for kind in frame.dtypes)
    kinds = frame.schema.types if _library(frame) == "pyarrow" else frame.dtypes
    return all(_is_number(kind) for kind in kinds)


def _is_number(kind: Any) -> bool:
    """For a type of polars or pyarrow."""
    return str(kind).lower().startswith(("bool", "int", "uint", "float", "double", "halffloat"))


def columns_in(X: Data) -> list[Column]:
    """As in scikit-learn, the columns have names only if all of those are strings. An array's have none."""
    if not is_frame(X):
        return [Column("", plain(column)) for column in np.asarray(X).T]
    names = names_of(X)
    each = (X.iloc[:, place] for place in range(len(names))) if _library(X) == "pandas" else X.columns
    are_named = all(isinstance(name, str) for name in names)
    return [
        column_of(name if are_named else "", own)
        for name, own in zip(names, X.get_columns() if _library(X) == "polars" else each, strict=True)
    ]


def column_of(name: str, series: Data) -> Column:
    library = _library(series)
    kind = series.type if library == "pyarrow" else series.dtype
    is_boolean, is_declared = (
        str(kind).lower().startswith("bool"),
        str(kind).lower().startswith(("cat", "enum", "dict")),
    )
    if library == "pandas" and kind.kind in "biuf":
        return Column(name, plain(series.to_numpy(np.float64, na_value=np.nan)), is_boolean)
    if library != "pandas" and _is_number(kind):
        floats = series.cast(float) if library == "polars" else series.cast("float64", safe=False)
        return Column(name, plain(np.asarray(floats)), is_boolean)
    try:
        return _of_values(name, *_factorised(series, library), is_declared)
    except (TypeError, NotImplementedError) as error:
        raise ValueError(f"column {name!r} holds neither numbers nor text ({error}); convert it, or drop it") from error


def _factorised(series: Data, library: str | None) -> tuple[Array, Sequence[Any]]:
    """Each row's place among the distinct values, or -1 for a gap, and those values."""
    if library == "pandas":
        codes, values = series.factorize()
        return codes, list(values)
    if library == "pyarrow":
        coded = (series.combine_chunks() if hasattr(series, "chunks") else series).dictionary_encode()
        return np.asarray(coded.indices.cast("int64").fill_null(-1)), coded.dictionary.to_pylist()
    series = series.cast(str) if str(series.dtype).startswith(("Categorical", "Enum", "Null")) else series
    return series.rank("dense").cast(int).fill_null(0).to_numpy() - 1, series.drop_nulls().unique().sort().to_list()


def _of_values(name: str, codes: Array, values: Sequence[Any], is_declared: bool) -> Column:
    """Numbers are numbers, even as categories, for that is how scikit-learn takes them."""
    if values and all(isinstance(value, Real | Decimal | np.bool_) for value in values):
        numbers = np.array([*values, np.nan], np.float64)
        return Column(name, numbers[codes], all(isinstance(value, bool | np.bool_) for value in values))
    for value in values:
        if isinstance(value, list | dict | tuple | complex) or "timedelta" in type(value).__name__.lower():
            raise TypeError(f"it has a {type(value).__name__}")
    words = [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values]
    column = Column(name, plain(codes, np.int64), words=words)
    return replace(column, is_declared=is_declared and numbers_in(column) is None)


def numbers_in(column: Column) -> Floats | None:
    """Its cells as numbers, if all are."""
    try:
        return np.array([*column.words, "nan"], np.float64)[column.cells] if column.is_text else column.cells
    except ValueError:
        return None


def take(data: Data, rows: Array) -> Data:
    """These rows of an array, a matrix or a frame."""
    if _library(data) in ("pandas", "pyarrow"):
        return data.take(rows)
    return (data.tocsr() if hasattr(type(data), "tocsr") else data if _library(data) else np.asarray(data))[rows]


def take_each(metadata: dict[str, Any], rows: Array, count: int) -> dict[str, Any]:
    """These rows of whatever has `count` rows. The rest is passed on as it is."""

    def shape(each: Any) -> tuple[int, ...]:
        return tuple(each.shape if hasattr(each, "shape") else np.asarray(each, object).shape)

    return {name: take(each, rows) if shape(each)[:1] == (count,) else each for name, each in metadata.items()}
