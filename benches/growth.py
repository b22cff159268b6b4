"""How time and memory grow with ten times the rows, the columns or the classes."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from peers import Array, load
from problems import Report, case_parser, chosen, fastest, generated, print_header, print_row
from sets import kept


class Shape(NamedTuple):
    rows: int
    columns: int
    density: float
    classes: int = 2


# Ten times the columns of sparse data keep the same entries a row.
PAIRS = {
    "dense-rows": (Shape(100_000, 100, 1), Shape(1_000_000, 100, 1)),
    "dense-columns": (Shape(10_000, 500, 1), Shape(10_000, 5000, 1)),
    "dense-classes": (Shape(100_000, 100, 1, 4), Shape(100_000, 100, 1, 40)),
    "sparse-rows": (Shape(100_000, 10_000, 0.005), Shape(1_000_000, 10_000, 0.005)),
    "sparse-columns": (Shape(10_000, 100_000, 0.01), Shape(10_000, 1_000_000, 0.001)),
    "sparse-classes": (Shape(100_000, 10_000, 0.005, 4), Shape(100_000, 10_000, 0.005, 40)),
}
# Vectors of f64 that a fit may hold for each output: for each row, and for each column with ten correction pairs.
ROW_VECTORS, COLUMN_VECTORS = 16, 20 + 20


def reference_bytes(shape: Shape) -> float:
    """Twice the matrix, the correction pairs, a fixed number of vectors, and 64 MB."""
    rows, columns, density, classes = shape
    matrix, outputs = rows * columns * density * (8 if density == 1 else 12), classes if classes > 2 else 1
    return 2 * matrix + 8 * outputs * (ROW_VECTORS * rows + COLUMN_VECTORS * columns) + 64e6


def file_of(shape: Shape) -> Path:
    """Above two classes, the labels are drawn from a softmax model that uses a tenth of the columns for each."""
    two_classes = generated(shape.rows, shape.columns, shape.density)

    def relabel() -> tuple[Array, Array]:
        rows, random, size = load(two_classes)[0], np.random.default_rng(0), (shape.columns, shape.classes)
        margins = rows @ (random.standard_normal(size) * (random.random(size) < 0.1))
        return rows, np.argmax(2 * margins / margins.std() + random.gumbel(size=margins.shape), axis=1)

    return two_classes if shape.classes == 2 else kept(f"{two_classes.stem}-{shape.classes}-classes", relabel)


def measure(shape: Shape, limit: float) -> Report:
    return fastest("train", file_of(shape), "--no-intercept", "--l1=10%", "--l2=1e-3", f"--time-limit={limit}")


def main() -> None:
    options = case_parser(__doc__, PAIRS).parse_args()
    print_header(
        "ten times the", "larger problem", "seconds", "passes", "time ×", "memory ×", "peak MB", "reference MB"
    )
    for name in chosen(options.cases, PAIRS):
        small, large = PAIRS[name]
        before, after = measure(small, options.own_limit), measure(large, options.own_limit)
        size = f"{large.rows:,} × {large.columns:,}" + f", {large.classes} classes" * (large.classes > 2)
        seconds = f"{after['solve_seconds']:.3f}" + ", no proof" * (not (before["converged"] and after["converged"]))
        passes = f"{before['passes']:.0f} to {after['passes']:.0f}"
        growth = (f"{after[field] / before[field]:.1f}" for field in ("solve_seconds", "peak_bytes"))
        megabytes = (f"{size / 1e6:.0f}" for size in (after["peak_bytes"], reference_bytes(large)))
        print_row(name, size, seconds, passes, *growth, *megabytes)


if __name__ == "__main__":
    main()
