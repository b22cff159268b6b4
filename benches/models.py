"""Insurance models, group-lasso paths, a Cox path and a lasso of 100 targets, against their peers."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from contest import Case, contest_parser, print_contest
from model_peers import PEERS, Model, Problem
from peers import load
from problems import Report, chosen
from sets import add_data_option, claims, encode, find, find_source
from solvers import Solver

Builder = Callable[[list[Path]], Problem | None]


@dataclass(frozen=True)
class ModelCase(Case):
    problem: Problem | None = field(default=None, kw_only=True)

    def task(self, path: Path, own: Report) -> Model:
        assert self.problem
        name = "l1" if self.problem.groups is None else "group_l1"
        l1s = [point[name] for point in own.get("points", [own])]
        return Model(path, self.loss, l1s, 0, own["l1_max"], True, problem=self.problem)

    def solver(self, peer: str) -> Callable[[Any], Solver]:
        return PEERS[peer]


def insurance(kind: str) -> Builder:
    def build(folders: list[Path]) -> Problem | None:
        if not (path := find_source("bemtpl", folders)):
            return None
        (rows, counts), table = claims(path), pd.read_csv(path)
        years, amounts, some = table.exposure.to_numpy(), table.amount.to_numpy(), counts > 0
        levels = table[
            ["coverage", "sex", "fuel", "use", "fleet", "postcode", "ageph", "bm", "power", "agec"]
        ].nunique()
        return {
            "frequency": Problem(rows, counts, offsets=np.log(years)),
            "grouped": Problem(rows, counts, offsets=np.log(years), groups=np.cumsum([0, *[1] * 6, *levels[:-1]])),
            "severity": Problem(rows[some], amounts[some] / counts[some], counts[some]),
            "premium": Problem(rows, amounts / years, years),
        }[kind]

    return build


def in_groups(name: str, size: int) -> Builder:
    """Neighbouring columns make a group."""

    def build(folders: list[Path]) -> Problem | None:
        if not (path := find(name, folders)):
            return None
        rows, labels = load(path)
        labels = labels == labels.max() if len(np.unique(labels)) == 2 else labels
        return Problem(rows, labels.astype(float), groups=np.arange(0, rows.shape[1], size))

    return build


def generated(rows: int, columns: int, targets: int, size: int | None = None) -> Builder:
    """Neighbouring columns are correlated at 0.5, and a tenth of the groups or of each target's coefficients count."""

    def build(_: list[Path]) -> Problem:
        random = np.random.default_rng(0)
        X = random.normal(size=(rows, columns))
        for column in range(1, columns):
            X[:, column] = 0.5 * X[:, column - 1] + 0.75**0.5 * X[:, column]
        used = np.repeat(random.random((columns // (size or 1), targets)) < 0.1, size or 1, axis=0)
        margins = X @ (used * random.normal(size=used.shape))
        labels = np.squeeze(margins + margins.std() / 2 * random.normal(size=margins.shape))
        return Problem(X, labels, groups=np.arange(0, columns, size) if size else None)

    return build


def sick_leaves(folders: list[Path]) -> Problem | None:
    if not (path := find_source("disability", folders)):
        return None
    table = pd.read_csv(path)
    rows, times = encode(table[["age"]], table.select_dtypes(exclude="number")), table[["start", "stop", "event"]]
    return Problem(rows, times.to_numpy(), table=table.assign(age=rows[:, 0].toarray()))


GROUPED = ("--vary=group-l1",)
CASES: dict[str, tuple[Builder, ModelCase]] = {
    "frequency": (insurance("frequency"), ModelCase("", "poisson", ("glum", "glmnet", "adelie"), ("--l1=0.1%",))),
    "severity": (insurance("severity"), ModelCase("", "gamma", ("glum", "glmnet"), ("--l1=1%",))),
    "premium": (insurance("premium"), ModelCase("", "tweedie", ("glum",), ("--l1=0.1%",))),
    "groups-claims": (insurance("grouped"), ModelCase("", "poisson", ("adelie",), GROUPED, "path")),
    "groups-a9a": (in_groups("a9a", 8), ModelCase("", "logistic", ("adelie",), GROUPED, "path")),
    "groups-mice": (
        in_groups("mice", 10),
        ModelCase("", "squared", ("adelie", "skglm"), (*GROUPED, "--group-l1=10%"), "path"),
    ),
    "groups-dense": (generated(10_000, 1000, 1, 10), ModelCase("", "squared", ("adelie", "skglm"), GROUPED, "path")),
    "cox": (sick_leaves, ModelCase("", "cox", ("glmnet", "adelie"), ("--ties=breslow",), "path")),
    "targets": (generated(20_000, 500, 100), ModelCase("", "squared", ("sklearn", "sklearn-gram"), ("--l1=1%",))),
}


def written(problem: Problem, case: ModelCase, folder: Path) -> tuple[ModelCase, Path]:
    """The problem's files, and the case with the flags that name them."""
    rows, path, flags = problem.rows, folder / "data.npz", list(case.flags)
    if case.loss == "cox":
        path, flags = folder / "data.csv", [*flags, "--label=stop", "--start-column=start", "--event-column=event"]
        problem.table.to_csv(path, index=False)
    elif scipy.sparse.issparse(rows):
        np.savez(
            path,
            y=problem.labels,
            **{name: getattr(rows, name) for name in ("data", "indices", "indptr", "shape", "format")},
        )
    else:
        np.savez(path, X=rows, y=problem.labels)
    names = None if problem.groups is None else np.searchsorted(problem.groups, np.arange(rows.shape[1]), "right")
    for name, values in {"weights": problem.weights, "offsets": problem.offsets, "groups": names}.items():
        if values is not None:
            np.savetxt(folder / name, values, "%.17g")
            flags.append(f"--{name}={folder / name}")
    return replace(case, flags=tuple(flags), problem=problem), path


def main() -> None:
    parser = contest_parser(__doc__, CASES)
    add_data_option(parser)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:

        def prepare(name: str) -> tuple[Case, Path | None]:
            build, case = CASES[name]
            return written(problem, case, Path(folder)) if (problem := build(options.data)) else (case, None)

        print_contest(chosen(options.cases, CASES), prepare, options)


if __name__ == "__main__":
    main()
