"""Paths of 100 points, lasso and multinomial fits against their peers, and five-fold `cv` against one path."""

import argparse
from dataclasses import replace
from pathlib import Path

from contest import Case, contest_parser, print_contest
from problems import chosen, fastest, generated, print_header, print_row
from sets import add_data_option, find

GENERATED = {"dense": (100_000, 100, 1), "tall": (200_000, 500, 1), "sparse": (10_000, 100_000, 0.01)}
PATH_PEERS, LASSO_PEERS = ("glmnet", "adelie"), ("sklearn", "skglm", "celer")
PATHS = {
    data: Case(data, "squared" if data == "mice" else "logistic", PATH_PEERS, command="path")
    for data in ("a9a", "rcv1", "dense", "mice")
}
CONTESTS = {f"path-{data}": case for data, case in PATHS.items()} | {
    "lasso-rcv1": Case("rcv1", "squared", LASSO_PEERS, ("--l1=1%",)),
    "lasso-sparse": Case("sparse", "squared", LASSO_PEERS, ("--l1=30%",)),
    "lasso-tall": Case("tall", "squared", LASSO_PEERS, ("--l1=1%",)),
    "multinomial-dna": Case("dna", "multinomial", ("sklearn",)),
}
VALIDATIONS = {f"cv-{data}": case for data, case in PATHS.items()}


def file_of(case: Case, options: argparse.Namespace) -> Path | None:
    return generated(*GENERATED[case.data]) if case.data in GENERATED else find(case.data, options.data)


def print_validations(names: list[str], options: argparse.Namespace) -> None:
    print_header("problem", "path", "five-fold cv", "time ×", "memory ×")
    for name in names:
        case = VALIDATIONS[name]
        if file := file_of(case, options):
            path, cv = (fastest(*replace(case, command=command).words(file, options)) for command in ("path", "cv"))
            times = (f"{each['solve_seconds']:.3f}{', no proof' * (not each['converged'])}" for each in (path, cv))
            print_row(name, *times, *(f"{cv[field] / path[field]:.2f}" for field in ("solve_seconds", "peak_bytes")))


def main() -> None:
    shapes = ", ".join(f"`{name}` is {rows:,} × {columns:,}" for name, (rows, columns, _) in GENERATED.items())
    parser = contest_parser(f"{__doc__} Of the generated sets, {shapes}.", CONTESTS | VALIDATIONS)
    add_data_option(parser)
    options = parser.parse_args()
    names = chosen(options.cases, CONTESTS | VALIDATIONS)
    if contests := [name for name in names if name in CONTESTS]:
        print_contest(contests, lambda name: (CONTESTS[name], file_of(CONTESTS[name], options)), options)
        print()
    if validations := [name for name in names if name in VALIDATIONS]:
        print_validations(validations, options)


if __name__ == "__main__":
    main()
