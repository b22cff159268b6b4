"""Runs the installed scikit-learn's own tests of its linear estimators against those of `proxqn.sklearn`, and counts.

The tests are loaded from scikit-learn's package. In each, the names of its classes are pointed at ours. A test counts
only if it has called the `fit` of one of ours. Arguments go to pytest.
"""

import functools
import sys
from collections import Counter
from collections.abc import Callable
from typing import Any

import pytest
from proxqn import sklearn as ours

MODULES = ("logistic", "coordinate_descent", "sparse_coordinate_descent", "ridge")


class Swap:
    """A plugin of pytest's."""

    def __init__(self) -> None:
        self.has_fitted = False
        self.counts = Counter[str]()
        self.failures = Counter[str]()
        self.pairs = {name: (getattr(ours, name).__bases__[-1], getattr(ours, name)) for name in ours.__all__}
        for _, kind in self.pairs.values():
            kind.fit = self.watched(kind.fit)

    def watched(self, fit: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(fit)
        def noting(*arguments: Any, **options: Any) -> Any:
            self.has_fitted = True
            return fit(*arguments, **options)

        return noting

    def swapped(self, value: Any) -> Any:
        for theirs, kind in self.pairs.values():
            if value is theirs or type(value) is theirs:
                return kind if value is theirs else kind(**value.get_params())
        return value

    def pytest_collection_modifyitems(self, items: list[Any]) -> None:
        for item in items:
            vars(item.module).update(
                {name: kind for name, (_, kind) in self.pairs.items() if name in vars(item.module)}
            )
            parameters = item.callspec.params if hasattr(item, "callspec") else {}
            parameters.update({name: self.swapped(value) for name, value in parameters.items()})

    def pytest_runtest_logreport(self, report: Any) -> None:
        if report.when == "call" and self.has_fitted and not report.skipped:
            self.counts[report.outcome] += 1
            self.failures[report.nodeid.partition("[")[0].rpartition("::")[2]] += report.failed
        self.has_fitted = False


def main() -> None:
    swap, modules = Swap(), [f"sklearn.linear_model.tests.test_{module}" for module in MODULES]
    pytest.main(
        ["-q", "--tb=no", "-p", "no:cacheprovider", "-c", "/dev/null", "--pyargs", *modules, *sys.argv[1:]], [swap]
    )
    print(*(f"{name}: {count} failed" for name, count in (+swap.failures).most_common()), sep="\n")
    print(
        "Of the cases that fit one of ours:", ", ".join(f"{count} {outcome}" for outcome, count in swap.counts.items())
    )


if __name__ == "__main__":
    main()
