"""How time and memory grow with ten times the rows or the columns, and a reference size for that memory."""

from problems import Problem, Report, generated, print_header, print_row

Shape = tuple[int, int, float]
# Each pair differs by ten times the rows, or ten times the columns at the same entries a row.
PAIRS: list[tuple[str, Shape, Shape]] = [
    ("dense, rows", (100_000, 100, 1), (1_000_000, 100, 1)),
    ("sparse, rows", (100_000, 10_000, 0.005), (1_000_000, 10_000, 0.005)),
    ("sparse, columns", (10_000, 100_000, 0.01), (10_000, 1_000_000, 0.001)),
]
# Vectors of f64 that a fit may hold: for each row, and for each column with ten correction pairs.
ROW_VECTORS, COLUMN_VECTORS = 16, 20 + 20


def allowance(rows: int, columns: int, density: float) -> float:
    """Twice the matrix, the correction pairs, a fixed number of vectors, and 64 MB."""
    matrix = rows * columns * density * (8 if density == 1 else 12)
    return 2 * matrix + 8 * (ROW_VECTORS * rows + COLUMN_VECTORS * columns) + 64e6


def measure(shape: Shape) -> Report:
    return Problem(str(shape), generated(*shape), "10%", 1e-3).fastest([[]])[0]


def main() -> None:
    print_header("ten times the", "larger problem", "time ×", "memory ×", "peak MB", "reference MB")
    for name, small, large in PAIRS:
        before, after = measure(small), measure(large)
        growth = (f"{after[field] / before[field]:.1f}" for field in ("solve_seconds", "peak_bytes"))
        megabytes = (f"{size / 1e6:.0f}" for size in (after["peak_bytes"], allowance(*large)))
        print_row(name, f"{large[0]:,} × {large[1]:,}", *growth, *megabytes)


if __name__ == "__main__":
    main()
