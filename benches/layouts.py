"""Data by columns against the same data by rows: the time of `fit`, and the memory of the data and the fit together.

Each fit runs in a process of its own, whose peak is read from Linux's /proc. The layouts take turns, and the quickest
run of each counts. Words on the command line pick the cases whose names contain them.
"""

import multiprocessing
import re
import sys
import tempfile
import time
from dataclasses import dataclass
from multiprocessing.pool import Pool
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from problems import print_header, print_row
from proxqn import LogisticRegression
from scipy import sparse

ROUNDS = 3


@dataclass(frozen=True)
class Case:
    name: str
    shape: tuple[int, int]
    #: The entries in a row, if the matrix is sparse.
    row_length: int | None
    l1: str | float
    classes: int = 2
    dtype: type = np.float64

    def generate(self) -> tuple[Any, Any]:
        random, (rows, columns) = np.random.default_rng(0), self.shape
        X: Any
        if self.row_length is None:
            X = random.standard_normal(self.shape, np.float32).astype(self.dtype)
        else:
            # As with words, a few columns are common and most are rare.
            indices = (columns * random.random(rows * self.row_length) ** 3).astype(np.int32)
            starts = np.arange(rows + 1, dtype=np.int32) * self.row_length
            X = sparse.csr_array((random.random(len(indices)).astype(self.dtype), indices, starts), self.shape)
            X.sum_duplicates()
        truth: Any = np.zeros((columns, self.classes), self.dtype)
        truth[:50] = random.standard_normal((50, self.classes)) / 2
        return X, (X @ truth + random.gumbel(size=(rows, self.classes))).argmax(axis=1)


CASES = [
    Case("dense lasso", (50_000, 400), None, "2%"),
    Case("dense ridge", (50_000, 400), None, 0.0),
    Case("dense wide", (4000, 5000), None, "10%"),
    Case("dense classes", (50_000, 200), None, 0.0, classes=4, dtype=np.float32),
    Case("sparse tall", (300_000, 20_000), 40, "1%"),
    Case("sparse wide", (20_000, 1_000_000), 500, "10%"),
    Case("sparse ridge", (100_000, 200_000), 100, 0.0),
]


def status(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def fit(case: Case, path: Path, is_frame: bool) -> tuple[float, int]:
    """The seconds, and the bytes that loading and fitting add to the process."""
    y, before = np.load(path.with_name("y.npy")), status("VmRSS")
    X = np.load(path) if case.row_length is None else sparse.load_npz(path)
    X = pd.DataFrame(X, copy=False) if is_frame else X
    model = LogisticRegression(l1=case.l1, l2=1e-3, backend="cpu")
    started = time.perf_counter()
    model.fit(X, y)
    return time.perf_counter() - started, status("VmHWM") - before


def save(case: Case, folder: Path) -> dict[str, Path]:
    """The file for each layout. The one by rows comes first."""
    X, y = case.generate()
    np.save(folder / "y.npy", y)
    if case.row_length is None:
        np.save(folder / "rows.npy", X)
        np.save(folder / "columns.npy", np.asfortranarray(X))
        return {"C": folder / "rows.npy", "Fortran": folder / "columns.npy", "frame": folder / "columns.npy"}
    sparse.save_npz(folder / "rows.npz", X, compressed=False)
    sparse.save_npz(folder / "columns.npz", X.tocsc(), compressed=False)
    return {"CSR": folder / "rows.npz", "CSC": folder / "columns.npz"}


def compare(case: Case, pool: Pool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = pool.apply(save, (case, Path(folder)))
        jobs = [(case, path, layout == "frame") for layout, path in paths.items()]
        rounds = [[pool.apply(fit, job) for job in jobs] for _ in range(ROUNDS)]
    least = np.min(rounds, axis=0)
    for layout, (seconds, peak) in zip(paths, least, strict=True):
        ratios = f"{seconds / least[0, 0]:.2f}", f"{peak / least[0, 1]:.2f}"
        print_row(case.name, layout, f"{1000 * seconds:.0f}", f"{peak / 1e6:.0f}", *ratios)


def main(words: list[str]) -> None:
    print_header("case", "layout", "ms", "MB", "time ÷ by rows", "memory ÷ by rows")
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        for case in CASES:
            if all(word in case.name for word in words):
                compare(case, pool)


if __name__ == "__main__":
    main(sys.argv[1:])
