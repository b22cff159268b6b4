"""What each part of the default method buys: the time without it, over the time with it."""

from problems import from_arguments, print_header, print_row

INGREDIENTS = ["batches", "working-sets", "hessian", "diagonal", "pairs", "conjugation", "rounding"]
TIME_LIMIT = 3


def main() -> None:
    problems = from_arguments(__doc__)
    print_header("problem", "ms", "passes", *INGREDIENTS)
    for problem in problems:
        variants: list[list[object]] = [["--time-limit", TIME_LIMIT, "--without", name] for name in INGREDIENTS]
        whole, *others = problem.fastest([[], *variants])
        cells = []
        for other in others:
            # A part that this problem never uses leaves the same fit, and any change of time is noise.
            unused = all(other[field] == whole[field] for field in ("objective", "passes"))
            ratio = other["solve_seconds"] / whole["solve_seconds"]
            cells.append("–" if unused else f"{'' if other['converged'] else '> '}{ratio:.1f}")
        print_row(problem.name, f"{1e3 * whole['solve_seconds']:.0f}", f"{whole['passes']:.0f}", *cells)


if __name__ == "__main__":
    main()
