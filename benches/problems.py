"""The problems that the Python benchmarks share, and the command that solves them."""

import argparse
import fnmatch
import json
import os
import subprocess
import sys
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

TARGET = Path(os.environ.get("CARGO_TARGET_DIR", Path(__file__).resolve().parent.parent / "target"))
COMMAND = TARGET / "release" / "proxqn"
BENCH_DATA = TARGET / "bench-data"
Report = dict[str, Any]
# A child inherits the peak memory of its parent, so a small process stands between this one and proxqn.
PEAK = (
    "import resource, subprocess, sys; status = subprocess.run(sys.argv[1:]).returncode; "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == 'darwin' else 1024)); "
    "sys.exit(status)"
)


def run_measured(*words: object) -> tuple[subprocess.CompletedProcess[str], int]:
    """The command's outcome, and its peak resident memory in bytes."""
    if not COMMAND.exists():
        raise SystemExit(f"{COMMAND} is missing: run `cargo build --release` first")
    done = subprocess.run([sys.executable, "-S", "-c", PEAK, COMMAND, *map(str, words)], capture_output=True, text=True)
    done.stdout, _, peak = done.stdout.rstrip().rpartition("\n")
    return done, int(peak)


def run(*words: object, backend: str = "cpu") -> Report:
    """The command's report, with its peak resident memory as `peak_bytes`."""
    done, peak = run_measured(*words, "--json", f"--backend={backend}")
    if done.returncode not in (0, 3):
        raise SystemExit(f"proxqn {' '.join(map(str, words))}: {done.stderr}")
    report: Report = json.loads(done.stdout)
    return report | {"peak_bytes": peak}


def fastest(*words: object) -> Report:
    """The quickest report of three, or the only one if that takes over five seconds."""
    reports = [run(*words)]
    reports += [run(*words) for _ in range(2 if reports[0]["solve_seconds"] < 5 else 0)]
    return min(reports, key=lambda report: report["solve_seconds"])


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
    path = BENCH_DATA / f"{rows}-{columns}-{density}.npz"
    if not path.exists():
        BENCH_DATA.mkdir(parents=True, exist_ok=True)
        done, _ = run_measured("synth", f"--rows={rows}", f"--cols={columns}", f"--density={density}", "--output", path)
        if done.returncode:
            raise SystemExit(done.stderr)
    return path


def case_parser(description: str | None, names: Iterable[str]) -> argparse.ArgumentParser:
    """The options of a benchmark that has named cases."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", help=f"names or patterns with *, by default all of: {', '.join(names)}")
    limit = "stop a run of proxqn after this long (default: 100)"
    parser.add_argument("--own-limit", type=float, default=100, metavar="SECONDS", help=limit)
    return parser


def chosen(patterns: list[str], names: Collection[str]) -> list[str]:
    """The names that match a pattern, or all if there is none."""
    for pattern in patterns:
        if not fnmatch.filter(names, pattern):
            raise SystemExit(f"there is no case {pattern}; the cases are {', '.join(names)}")
    return [name for name in names if any(fnmatch.fnmatch(name, pattern) for pattern in patterns or ["*"])]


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
