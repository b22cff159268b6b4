"""What a user passes as X and y: its checks, and the choice between rows here and rows on a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.utils.validation import validate_data

from ._arrays import Data, from_pydata, is_dask
from ._collections import columns_of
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
    try:
        return validate_data(estimator, X, reset=is_training, skip_check_array=is_ready, **options)
    except np.exceptions.DTypePromotionError as error:
        raise ValueError("X has a column of dates or the like; convert it to numbers, or drop it") from error


@contextmanager
def rows_of(estimator: Any, X: Data, y: Data, sample_weight: Data) -> Iterator[Rows]:
    if y is None:
        raise ValueError("a fit requires y to be passed, but the target y is None")
    X = checked(estimator, X, is_training=True)
    if is_dask(X):
        # Dask is optional, so it is imported only for data that needs it.
        from ._cluster import cluster_rows

        with cluster_rows(X, y, sample_weight) as rows:
            yield rows
    else:
        yield LocalRows(X, y, sample_weight)
