"""The problems that the Python benchmarks share, and the command that solves them."""

import argparse
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

TARGET = Path(os.environ.get("CARGO_TARGET_DIR", Path(__file__).resolve().parent.parent / "target"))
COMMAND = TARGET / "release" / "proxqn"
Report = dict[str, Any]


def run(*words: object) -> Report:
    """The command's report on the CPU, with its peak resident memory as `peak_bytes`."""
    line = [str(word) for word in (COMMAND, *words, "--json", "--backend=cpu")]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        assert child.stdout and child.stderr
        out, err = child.stdout.read(), child.stderr.read()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode not in (0, 3):
        raise SystemExit(f"{' '.join(line)}: {err.decode()}")
    report: Report = json.loads(out)
    return report | {"peak_bytes": usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)}


@dataclass(frozen=True)
class Problem:
    """Logistic regression without an intercept, which not every peer leaves unpenalised."""

    name: str
    path: Path
    l1: str
    l2: float

    def train(self, *flags: object) -> Report:
        return run("train", self.path, "--no-intercept", "--l1", self.l1, "--l2", self.l2, *flags)

    def fastest(self, variants: list[list[object]]) -> list[Report]:
        """The quickest report for each list of flags. The runs take turns, so noise hits all alike."""
        rounds = [[self.train(*flags) for flags in variants]]
        repeats = 8 if rounds[0][0]["solve_seconds"] < 0.1 else 2
        rounds += [[self.train(*flags) for flags in variants] for _ in range(repeats)]
        return [min(runs, key=lambda run: run["solve_seconds"]) for runs in zip(*rounds, strict=True)]


def generated(rows: int, columns: int, density: float) -> Path:
    """Data from `proxqn synth`, kept in the target folder."""
    path = TARGET / "bench-data" / f"{rows}-{columns}-{density}.npz"
    if not COMMAND.exists():
        raise SystemExit(f"{COMMAND} is missing: run `cargo build --release` first")
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        shape = [f"--rows={rows}", f"--cols={columns}", f"--density={density}"]
        subprocess.run([str(COMMAND), "synth", *shape, f"--output={path}"], check=True)
    return path


def from_arguments(description: str | None) -> list[Problem]:
    """Two problems for each file on the command line, and the generated ones."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("files", nargs="*", type=Path, help="two-class LIBSVM files, plain or gzipped")
    problems = []
    for path in parser.parse_args().files:
        name = path.name.removesuffix(".gz")
        problems += [Problem(f"{name}, elastic net", path, "1e-3", 1e-3), Problem(f"{name}, L1", path, "0.1%", 0)]
    return [
        *problems,
        Problem("dense 10⁴ × 5,000, elastic net", generated(10_000, 5000, 1), "1e-3", 1e-3),
        Problem("dense 200,000 × 500, L1", generated(200_000, 500, 1), "0.1%", 0),
        Problem("dense 2·10⁶ × 30, L1", generated(2_000_000, 30, 1), "0.1%", 0),
        Problem("sparse 10⁴ × 10⁶, elastic net", generated(10_000, 1_000_000, 0.001), "10%", 1e-3),
    ]


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells: str) -> None:
    print_row(*cells)
    print("|---" * len(cells) + "|")
