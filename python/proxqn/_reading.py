"""The command's reader of LIBSVM text."""

from os import PathLike, stat

import numpy as np
from scipy.sparse import csr_array

from . import _native
from ._arrays import Array


def read_libsvm(
    path: str | PathLike[str], *, n_features: int | None = None, index_base: int | None = None
) -> tuple[csr_array, Array]:
    """Reads X and y from LIBSVM text on all cores, plain or compressed with gzip, bzip2, xz or zstd.

    Parameters
    ----------
    n_features : int, optional
        The columns of X, for a test file that lacks the last ones.
    index_base : {0, 1}, optional
        The number of the first column. By default it is 1, unless the file has an index 0.
    """
    stat(path)
    read = _native.read(path, {"index_base": index_base})
    rows, columns = read["shape"]
    if n_features is not None and not (isinstance(n_features, int | np.integer) and n_features >= columns):
        raise ValueError(f"n_features must be at least {columns}, the columns in {path}, not {n_features!r}")
    # SciPy wants one type for both, and would copy the indices to widen them.
    starts = read["indptr"].astype(np.int32 if len(read["data"]) < 2**31 else np.int64)
    X = csr_array((read["data"], read["indices"].view(np.int32), starts), shape=(rows, n_features or columns))
    names, labels = read["class_names"], read["labels"]
    return X, labels if names is None else np.array(names)[labels.astype(np.intp)]
