"""Reading against scikit-learn and pandas in the same run, its peak memory, and its growth with the file.

Each time is the best of several, and the two readers take turns. proxqn's is its `read_seconds`.
"""

import argparse
import gzip
import json
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from problems import BENCH_DATA, COMMAND, print_header, print_row, run_measured
from sklearn.datasets import load_svmlight_file

REPEATS = 3
Peer = Callable[[Path], object]


def kept(name: str, make: Callable[[], bytes]) -> Path:
    path = BENCH_DATA / name
    if not path.exists():
        BENCH_DATA.mkdir(exist_ok=True)
        path.write_bytes(make())
    return path


def tenfold(path: Path, header_lines: int) -> Path:
    def repeat() -> bytes:
        *header, body = path.read_bytes().split(b"\n", header_lines)
        return b"\n".join([*header, body * 10])

    return kept(f"ten-{path.name}", repeat)


def table(texts: int) -> bytes:
    """50,000 rows of 50 columns as pandas writes them: numbers with six decimals, and some columns of text."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(50_000, 50)).round(6)).add_prefix("x")
    for column in frame.columns[:texts]:
        frame[column] = random.choice([f"level {number}" for number in range(20)], len(frame))
    return str(frame.assign(label=random.integers(0, 2, len(frame))).to_csv(index=False)).encode()


def seconds_to_read(path: Path) -> float:
    words = [str(COMMAND), "train", str(path), "--json", "--backend=cpu", "--l1=100%"]
    return float(json.loads(subprocess.run(words, capture_output=True, check=True).stdout)["read_seconds"])


def peak_of_reading(path: Path) -> float:
    """With every label alike the command stops after reading, so no fit adds to the peak."""
    is_table = path.suffix == ".csv"

    def one_class() -> bytes:
        text = path.read_bytes()
        return text.replace(b",0\n", b",1\n") if is_table else (b"\n" + text).replace(b"\n-1", b"\n1")

    return run_measured("train", kept(f"one-class-{path.name}", one_class), "--backend=cpu")[1]


def seconds_of(peer: Peer, path: Path) -> float:
    started = time.perf_counter()
    peer(path)
    return time.perf_counter() - started


def compare(name: str, path: Path, peer: Peer, matrix_bytes: int) -> None:
    large = tenfold(path, header_lines=int(path.suffix == ".csv"))
    rounds = [(seconds_to_read(path), seconds_of(peer, path), seconds_to_read(large)) for _ in range(REPEATS)]
    ours, theirs, ours_large = np.min(rounds, axis=0)
    megabytes = [f"{size / 1e6:.0f}" for size in (peak_of_reading(large), 2 * 10 * matrix_bytes + 64e6)]
    times = [f"{ours:.3f}", f"{theirs:.3f}", f"{theirs / ours:.1f}", f"{ours_large / ours:.1f}"]
    print_row(name, f"{path.stat().st_size / 1e6:.0f}", *times, *megabytes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="gzipped LIBSVM files with the labels -1 and 1")
    files = parser.parse_args().files
    print_header("file", "MB", "proxqn s", "peer s", "faster ×", "tenfold: time ×", "peak MB", "reference MB")
    for file in files:
        path = kept(file.stem, gzip.open(file).read)
        compare(f"{file.stem}, against scikit-learn", path, load_svmlight_file, 12 * load_svmlight_file(path)[0].nnz)
    compare("50 columns of numbers, against pandas", kept("numbers.csv", lambda: table(0)), pd.read_csv, 8 * 2_500_000)
    compare("10 of them text, against pandas", kept("mixed.csv", lambda: table(10)), pd.read_csv, 12 * 2_500_000)


if __name__ == "__main__":
    main()
