"""What the estimators of `proxqn.sklearn` share: scikit-learn's checks, its metadata, and the call of the solver."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.metadata_routing import process_routing
from sklearn.utils.validation import validate_data

from ._arrays import Data, Floats
from ._estimator import take_coefficients
from ._labels import Coding, Labels
from ._rows import LocalRows
from ._warnings import warn_caller

#: The passes over the data that count as one iteration.
PASSES = 10
#: The least and the most relative gap that a `tol` asks for. Rounding may stop a fit short of the least.
GAPS = 1e-13, 1e-4
#: A fit that rounding has stopped below this gap is as good as asked for.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Fits:
    """A row for each penalty, in the order in which they were asked for."""

    #: Each has a row for each output.
    coefficients: Floats
    intercepts: Floats
    iterations: Data
    #: A bound on the objective's distance from the optimum.
    gaps: Floats


def validated(
    estimator: Any, X: Data, y: Data, sample_weight: Data, **options: Any
) -> tuple[Data, Data, Floats | None]:
    """Checks the parameters and the data as scikit-learn does."""
    estimator._validate_params()
    X, y = validate_data(estimator, X, y, accept_sparse=["csr", "csc"], dtype=[np.float64, np.float32], **options)
    return X, y, Labels.of(np.empty(len(y)), sample_weight, len(y)).weights


def routed(estimator: Any, sample_weight: Data, metadata: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """What goes to the splitter, and what to the scorer."""
    weights = {} if sample_weight is None else {"sample_weight": sample_weight}
    if get_config()["enable_metadata_routing"]:
        found = process_routing(estimator, "fit", **weights, **metadata)
        return dict(found.splitter.split), dict(found.scorer.score) if hasattr(estimator, "scoring") else {}
    if metadata:
        raise ValueError(
            f"Passing extra keyword arguments to {type(estimator).__name__}.fit is only supported if "
            f"enable_metadata_routing=True, which you can set using `sklearn.set_config`; they are {sorted(metadata)}"
        )
    return {}, weights


def solve(
    estimator: Any,
    rows: LocalRows,
    coding: Coding,
    ratio: float,
    alphas: Data,
    start: Floats | None = None,
    loss: str | None = None,
) -> Fits:
    """Fits under `l1` = ratio · α and `l2` = (1 − ratio) · α, for each α."""
    alphas, limit = np.asarray(alphas, float), estimator.max_iter
    parameters = {
        "loss": "squared" if coding.classes is None else loss,
        "l1_ratio": float(ratio),
        "values": alphas.tolist(),
        "points": len(alphas),
        "start": start,
        "fit_intercept": bool(estimator.fit_intercept),
        "lower": 0.0 if getattr(estimator, "positive", False) else None,
        "tol": float(np.clip(estimator.tol**2, *GAPS)),
        "max_passes": None if limit is None else max(PASSES * limit, 1),
        "verbose": bool(getattr(estimator, "verbose", False)),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        solution = rows.solve(coding, parameters)
    reports, places = solution.reports, np.argsort(np.argsort(-alphas, kind="stable"))
    for report in reports:
        if not report["converged"] and not (report["stop"] == "stalled" and (report["gap"] or 0) < ROUNDING):
            advice = "; ".join(["raise max_iter"] if report["stop"] == "max-passes" else report["notes"])
            warn_caller(f"proxqn did not converge, and stopped as {report['stop']!r}: {advice}", ConvergenceWarning)
            break
    passes = np.diff([0] + [report["passes"] for report in reports])
    iterations = np.array(
        [min(max(math.ceil(own / PASSES), 1), math.inf if limit is None else limit) for own in passes], np.int32
    )
    intercepts = np.array([point["intercepts"] for point in solution.points])
    coefficients = take_coefficients(solution.points, rows.columns).reshape(*intercepts.shape, -1)
    gaps = np.array([report["objective"] * (report["gap"] or 0) for report in reports])
    return Fits(coefficients[places], intercepts[places], iterations[places], gaps[places])


def part(values: Data, rows: Data) -> Data:
    """These rows of something that may be absent."""
    return None if values is None else values[rows]
