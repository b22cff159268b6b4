"""proxqn against its peers at equal accuracy: the rules, the options and the table that several benchmarks share."""

import argparse
import statistics
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
from peers import ERROR, supervise
from problems import Report, case_parser, fastest, print_header, print_row, run
from solvers import SOLVERS, Solver, Task, is_installed

RULES = """Every fit must come within 1e-6 of the optimum, a path at each of its points. proxqn runs with its defaults,
and its time includes every copy and the proof. A peer gets its data in its own layout, a run to compile its code, and
the loosest tolerance that happens to get there. One that is stopped counts as arriving just then, and one that is not
installed is left out."""
# A peer is stopped when one of its runs takes this many times as long as proxqn, but not within a second.
PATIENCE = 30
# R's start and its reading of the data are not in glmnet's time, but they are in the wait. These seconds cover them.
R_GRACE = 15


@dataclass(frozen=True)
class Case:
    """A command of proxqn's on a data set, and the peers that solve the same problem."""

    data: str
    loss: str
    peers: tuple[str, ...]
    flags: tuple[str, ...] = ()
    command: str = "train"

    def task(self, path: Path, own: Report) -> Task:
        """The problem that proxqn has reported on."""
        l1s = [point["l1"] for point in own.get("points", [own])]
        return Task(path, self.loss, l1s, own["l2"], own["l1_max"], "--no-intercept" not in self.flags)

    def solver(self, peer: str) -> Callable[[Any], Solver]:
        return SOLVERS[peer]

    def words(self, path: Path, options: argparse.Namespace) -> list[object]:
        return [self.command, path, f"--loss={self.loss}", *self.flags, f"--time-limit={options.own_limit}"]


def contest_parser(description: str | None, names: Iterable[str]) -> argparse.ArgumentParser:
    parser = case_parser(f"{description}\n\n{RULES}", names)
    parser.add_argument("--alone", action="store_true", help="skip the peers")
    parser.add_argument("--peer", action="append", help="run only this peer; may be repeated")
    limit = f"stop a peer when one run takes this long, or {PATIENCE} times as long as proxqn (default: 100)"
    parser.add_argument("--time-limit", type=float, default=100, metavar="SECONDS", help=limit)
    return parser


def search(
    prepare: Callable[[Task], Solver], task: Task, optima: list[float], patience: float, parent: Connection
) -> None:
    """Sends None ahead of each run, and at the end the least time or why there is none."""
    warnings.filterwarnings("ignore")
    solve = prepare(task)

    def attempt(tolerance: float) -> tuple[float, float]:
        """The seconds, and the largest relative error."""
        parent.send(None)
        started = time.perf_counter()
        x, intercepts, *timed = solve(tolerance)
        seconds = timed[0] if timed else time.perf_counter() - started
        is_whole = len(optima) in (1, len(x))
        return seconds, np.max(task.objectives(x, intercepts) / np.array(optima)) - 1 if is_whole else np.inf

    for tolerance in (0.1**digits for digits in range(1, 11)):
        seconds, error = attempt(tolerance)
        if error < -2 * ERROR:
            return parent.send("below proxqn's bound")
        if error <= ERROR:
            return parent.send(min([seconds] + [attempt(tolerance)[0] for _ in range(2 if seconds < 1 else 0)]))
        if seconds > patience:
            return parent.send("stopped")
    return parent.send("missed")


def race_peers(
    case: Case, path: Path, own: Report, patience: float, options: argparse.Namespace
) -> dict[str, float | str]:
    """Each peer's seconds, or why it has none."""
    peers = [peer for peer in case.peers if not options.alone and peer in (options.peer or case.peers)]
    peers = list(filter(is_installed, peers))
    if not peers:
        return {}
    # Both runs bound each optimum from above, so a peer's target is never stricter than proxqn's.
    exact, points = run(*case.words(path, options), "--tol=1e-8"), own.get("points", [own])
    optima = [point["objective"] for point in points]
    for place, point in enumerate(exact.get("points", [exact])):
        optima[place] = min(optima[place], point["objective"])
    task = case.task(path, own)
    return {
        peer: supervise(search, (case.solver(peer), task, optima, patience), patience + R_GRACE * (peer == "glmnet"))
        for peer in peers
    }


def compare(name: str, case: Case, path: Path, options: argparse.Namespace) -> float | None:
    """Prints a row, and returns the lead over the fastest peer if there is one."""
    own = fastest(*case.words(path, options))
    seconds, last = own["solve_seconds"], own.get("points", [own])[-1]
    work = [f"{own['passes']:.0f}", f"{last['nonzeros']:,}", f"{own['peak_bytes'] / 1e6:.0f}"]
    if not own["converged"]:
        print_row(name, f"{seconds:.3f}, no proof ({own['stop']})", *work, "–", "–")
        return None
    patience = min(max(PATIENCE * seconds, 1), options.time_limit)
    times = race_peers(case, path, own, patience, options)
    arrivals = [each for each in times.values() if isinstance(each, float)]
    least = min(arrivals + [patience] * ("stopped" in times.values()), default=None)
    spelled = {"stopped": f"> {patience:.3g}"}
    cells = [
        f"{peer} {spelled.get(each, each) if isinstance(each, str) else f'{each:.3f}'}" for peer, each in times.items()
    ]
    lead = "–" if least is None else f"{'> ' * (least not in arrivals)}{least / seconds:.1f}"
    print_row(name, f"{seconds:.3f}", *work, ", ".join(cells) or "–", lead)
    return None if least is None else float(least / seconds)


def print_contest(
    names: list[str], prepare: Callable[[str], tuple[Case, Path | None]], options: argparse.Namespace
) -> None:
    """A row for each case whose data `prepare` finds, and the mean lead."""
    print_header("problem", "proxqn", "passes", "nonzeros", "peak MB", "peers", "fastest peer ÷ proxqn")
    leads = []
    for name in names:
        case, path = prepare(name)
        if path and (lead := compare(name, case, path, options)):
            leads.append(lead)
    if len(leads) > 1:
        mean = statistics.geometric_mean(leads)
        print(f"\nOver {len(leads)} of {len(names)} problems the lead's geometric mean is {mean:.1f}.")
