"""The host's share of some GPU jobs, and from their counted work an ESTIMATE of their time on two cards.

It runs on any adapter, even a software one: the time that the host spends waiting for the device is left out. Both back
ends get one thread. A card is taken to reach half of its nominal bandwidth and a quarter of its nominal arithmetic,
and never to work while the host does.
"""

from dataclasses import dataclass
from pathlib import Path

from growth import Shape, file_of
from problems import Report, case_parser, chosen, fastest, print_header, print_row, run
from sets import add_data_option, find

SYNTHETIC = "--no-intercept", "--l1=10%", "--l2=1e-3"
GENERATED = {
    "million": Shape(10_000, 1_000_000, 0.001),
    "million-1e8": Shape(10_000, 1_000_000, 0.01),
    "ten-classes": Shape(50_000, 200, 1, 10),
}
# The data, the command and its flags.
JOBS = {
    "fit": ("million", "train", *SYNTHETIC),
    "fit-1e8": ("million-1e8", "train", *SYNTHETIC),
    "path": ("million", "path", *SYNTHETIC, "--points=20"),
    "cv": ("million", "cv", *SYNTHETIC, "--points=8", "--folds=3"),
    "algorithm-1": ("million", "train", *SYNTHETIC, "--method=spqn-lsvrg", "--step=0.01", "--max-passes=6"),
    "text": ("wordnet_nouns", "train", "--l2=1e-6"),
    "classes": ("ten-classes", "train", "--l2=1e-4"),
}
# The seconds of a launch and of a wait, and the bytes that cross PCIe 4.0 x16 in a second. All are assumed.
DISPATCH, READBACK, BUS = 5e-6, 100e-6, 12e9


@dataclass(frozen=True)
class Card:
    """Its maker's figures: bytes and f32 operations in a second."""

    name: str
    bandwidth: float
    flops: float

    def seconds(self, usage: Report) -> float:
        kernels = usage["bytes_moved"] / (self.bandwidth / 2) + usage["flops"] / (self.flops / 4)
        latency = DISPATCH * usage["dispatches"] + READBACK * usage["readbacks"]
        return float(kernels + latency + (usage["bytes_up"] + usage["bytes_down"]) / BUS)


CARDS = Card("GeForce RTX 3060", 360e9, 12.7e12), Card("Radeon RX 7900 XTX", 960e9, 61e12)


def print_job(name: str, file: Path) -> None:
    _, command, *flags = JOBS[name]
    cpu = fastest(command, file, *flags, "--threads=1")["solve_seconds"]
    report = run(command, file, *flags, "--threads=1", backend="gpu")
    usage = report["gpu"]
    host = report["solve_seconds"] - usage["wait_seconds"]
    counts = f"{usage['bytes_moved'] / 1e9:.1f}", f"{usage['flops'] / 1e9:.1f}", f"{usage['readbacks']:,}"
    print_row(name, f"{cpu:.2f}", f"{host:.2f}", *counts, *(f"{host + card.seconds(usage):.2f}" for card in CARDS))


def main() -> None:
    parser = case_parser(__doc__, JOBS)
    add_data_option(parser)
    options = parser.parse_args()
    print_header("job", "CPU", "host's share", "GB", "Gflop", "waits", *(f"estimate, {card.name}" for card in CARDS))
    for name in chosen(options.cases, JOBS):
        data = JOBS[name][0]
        if file := file_of(GENERATED[data]) if data in GENERATED else find(data, options.data):
            print_job(name, file)


if __name__ == "__main__":
    main()
