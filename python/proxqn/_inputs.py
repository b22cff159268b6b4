"""What a user passes as X and y: its checks, its encoding, and the choice between rows here and rows on a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.utils.validation import validate_data

from ._arrays import Data, from_pydata, is_dask
from ._collections import columns_of, sample_of
from ._encoding import Encoding, columns_of_table, feature_names, for_features, has_label
from ._frames import columns_in, has_only_numbers, is_frame, names_of
from ._rows import LocalRows, Rows


def checked(estimator: Any, X: Data, *, is_training: bool) -> Data:
    """X, once its columns and their names are recorded in the estimator, or compared with its own."""
    if is_dask(X):
        validate_data(estimator, columns_of(X), reset=is_training, skip_check_array=True)
        return X
    if isinstance(X, np.ma.MaskedArray) and X.mask.any():
        raise ValueError("X has masked values; fill them in, or drop their rows")
    X = from_pydata(X)
    # The native module finds NaN without a pass of its own, and checks the indices as SciPy does not.
    is_ready = issparse(X) and X.format in ("csr", "csc") and X.ndim == 2 and min(X.shape) > 0
    options = {"accept_sparse": True, "dtype": [np.float64, np.float32], "ensure_all_finite": False}
    return validate_data(estimator, X, reset=is_training, skip_check_array=is_ready, **options)


def _needs_encoding(estimator: Any, X: Data) -> bool:
    if estimator.missing not in ("error", "drop", "fill"):
        raise ValueError(f"missing must be 'error' or 'drop' or 'fill', not {estimator.missing!r}")
    is_asked = estimator.missing != "error" or estimator.categorical is not None or estimator.numeric is not None
    if is_frame(sample := sample_of(X)):
        return is_asked or not has_only_numbers(sample)
    return is_asked and not issparse(X) and np.ndim(sample) == 2


@contextmanager
def rows_of(estimator: Any, X: Data, y: Data, sample_weight: Data, offset: Data) -> Iterator[Rows]:
    if y is None:
        raise ValueError("a fit requires y to be passed, but the target y is None")
    X = X.collect() if type(X).__name__ == "LazyFrame" else X
    needs_encoding, given = _needs_encoding(estimator, X), X
    if needs_encoding and is_frame(sample_of(X)):
        validate_data(estimator, sample_of(X), skip_check_array=True)
    else:
        X = checked(estimator, X, is_training=True)
    if is_dask(X):
        # Dask is optional, so it is imported only for data that needs it.
        from ._cluster import cluster_rows

        with cluster_rows(X, y, sample_weight, offset, vars(estimator) if needs_encoding else None) as rows:
            yield rows
        return
    if not needs_encoding:
        local = LocalRows(X, y, sample_weight, offset)
        local.given = given if is_frame(given) else X
        try:
            yield local
        except ValueError as error:
            if "holds NaN" in str(error) and is_frame(given):
                # The encoder names every column that has gaps.
                Encoding.learn(columns_in(given), np.ones(len(given), bool), None, vars(estimator))
            raise
        return
    if np.ndim(y) == 0 or len(y) != len(X):
        raise ValueError(f"y has the shape {np.shape(y)}, but X has {len(X)} rows")
    is_kept = has_label(y) if estimator.missing != "error" else np.ones(len(X), bool)
    if estimator.missing != "error" and np.shape(offset) == (len(X),):
        is_kept &= has_label(offset)
    encoding = Encoding.learn(columns_in(X), is_kept, getattr(y, "name", None), vars(estimator))
    matrix, is_whole = encoding(X, warns=False, threads=estimator.threads)
    local = LocalRows(matrix, y, sample_weight, offset, is_kept if is_whole is None else is_kept & is_whole)
    local.encoding, local.given = encoding, X
    yield local


def for_prediction(estimator: Any, X: Data) -> tuple[Data, Encoding | None]:
    """X, and how its blocks must be encoded if they are not the model's features already."""
    X = X.collect() if type(X).__name__ == "LazyFrame" else X
    table, sample = estimator._layout.table, sample_of(X)
    if not isinstance(table, str):
        if is_frame(sample) and not has_only_numbers(sample) and not is_dask(X):
            X = _as_numbers(X)
        return checked(estimator, X, is_training=False), None
    encoding, features, columns = (
        Encoding(for_features(table), estimator.missing),
        feature_names(table),
        columns_of_table(table),
    )
    is_plain = all(column["role"] != "text" for column in columns)
    if is_frame(sample):
        is_encoded = names_of(sample) == features and has_only_numbers(sample)
        if not (is_encoded or all(isinstance(name, str) for name in names_of(sample))):
            is_encoded = has_only_numbers(sample) and sample.shape[1] == len(features)
        if not is_encoded or (is_plain and estimator.missing != "error"):
            return X, encoding
    elif is_plain and estimator.missing != "error" and not issparse(X):
        return checked(estimator, X, is_training=False), encoding
    elif not (is_plain or issparse(X) or any(column["name"] for column in columns)):
        is_raw = hasattr(estimator, "report_") or len(columns) != len(features)
        if is_raw and np.shape(sample)[1:] == (len(columns),):
            return X, encoding
    if estimator.n_features_in_ == len(features) and (is_plain or not hasattr(estimator, "report_")):
        return checked(estimator, X, is_training=False), None
    if np.ndim(sample) != 2 or np.shape(sample)[1] != len(features):
        raise ValueError(f"X must be a frame with the training columns, or have the {len(features)} encoded features")
    return X, None


def _as_numbers(frame: Data) -> Data:
    """A frame for a model of numbers alone. scikit-learn converts it, unless it has dates."""
    if any(str(kind).lower().startswith(("date", "time")) for kind in getattr(frame, "dtypes", ())):
        raise ValueError("X has a column of dates or the like; convert it to numbers, or drop it")
    return frame
