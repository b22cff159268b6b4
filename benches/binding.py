"""What Python adds to a fit: all of `LogisticRegression.fit`, over the command's own time to solve."""

import time

import proxqn
from peers import load
from problems import Problem, from_arguments, print_header, print_row


def compare(problem: Problem) -> None:
    """The two take turns, so noise hits both alike, and the quickest run of each counts."""
    X, y = load(problem.path)
    l1 = problem.l1 if problem.l1.endswith("%") else float(problem.l1)
    model = proxqn.LogisticRegression(l1=l1, l2=problem.l2, fit_intercept=False, backend="cpu")
    commands, fits = [problem.train()["solve_seconds"]], []
    for _ in range(30 if commands[0] < 0.1 else 6):
        started = time.perf_counter()
        model.fit(X, y)
        fits.append((time.perf_counter() - started, model.report_["solve_seconds"]))
        commands.append(problem.train()["solve_seconds"])
    command, (whole, solve) = min(commands), min(fits)
    cells = [f"{1000 * seconds:.1f}" for seconds in (command, whole, whole - solve)]
    print_row(problem.name, *cells, f"{whole / solve:.2f}", f"{whole / command:.2f}")


def main(problems: list[Problem]) -> None:
    print_header("problem", "command, ms", "`fit`, ms", "outside the solver", "÷ its own solve", "÷ command")
    for problem in problems:
        compare(problem)


if __name__ == "__main__":
    main(from_arguments(__doc__))
