"""Seeded problems, and each loss's formula to hold the answers to."""

import os
import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pandas as pd
import proxqn
import pytest
from scipy.special import logsumexp, xlogy

PENALISED = [
    proxqn.LogisticRegression,
    proxqn.LinearSVC,
    proxqn.ElasticNet,
    proxqn.HuberRegressor,
    proxqn.PoissonRegressor,
    proxqn.GammaRegressor,
    proxqn.TweedieRegressor,
    proxqn.NegativeBinomialRegressor,
]
VALIDATED = [proxqn.LogisticRegressionCV, proxqn.ElasticNetCV]

needs_gpu = pytest.mark.skipif(
    "PROXQN_REQUIRE_GPU" not in os.environ and not proxqn.adapters(), reason="there is no GPU adapter"
)
BACKENDS = ["cpu", pytest.param("gpu", marks=needs_gpu)]


def command(*words):
    return subprocess.run([Path(sysconfig.get_path("scripts")) / "proxqn", *words], capture_output=True, text=True)


def problem(kind=proxqn.LogisticRegression, rows=400, columns=12, classes=2, seed=0):
    """Features of which half are 0, and labels that suit the estimator's class."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(rows, columns)) * (random.random((rows, columns)) < 0.5)
    margins = X[:, :3] @ [1.0, -0.7, 0.4] + random.normal(size=rows)
    if hasattr(kind, "decision_function"):
        return X, np.digitize(margins, np.quantile(margins, np.linspace(0.2, 1, classes + 1)[1:-1]))
    if kind in (proxqn.PoissonRegressor, proxqn.TweedieRegressor, proxqn.NegativeBinomialRegressor):
        return X, random.poisson(np.exp(margins / 2)).astype(float)
    return X, np.exp(margins / 2) if kind is proxqn.GammaRegressor else margins + 3


def spells():
    """Features, the columns start, stop and event with many ties, and strata."""
    X, margins = problem(proxqn.ElasticNet, rows=200, columns=5)
    random, stop = np.random.default_rng(2), np.ceil(4 * np.exp((3 - margins) / 2))
    return (
        X,
        np.column_stack([stop * random.random(200) // 2, stop, random.random(200) < 0.7]),
        random.choice([7, 10], 200),
    )


def raw_frame(rows=300):
    """A frame with numbers, text, categories, booleans and gaps, and labels that are words."""
    random = np.random.default_rng(1)
    size, city = random.normal(size=rows), random.choice(["Oslo", "Köln", "Rome", "Bern", "Lima"], rows)
    frame = pd.DataFrame({"size": size, "city": city, "pruned": random.random(rows) < 0.4})
    frame["soil"] = pd.Categorical(random.choice(["sand", "clay"], rows), ["sand", "loam", "clay"])
    labels = np.where(size + (city == "Oslo") - frame.pruned + random.logistic(size=rows) > 0, "scab", "healthy")
    frame.loc[::13, "size"], frame.loc[5::17, "city"] = np.nan, None
    return frame, pd.Series(labels, name="state")


def objective(model, X, y, weights=None):
    z = X @ model.coef_.T + model.intercept_
    if not hasattr(model, "classes_"):
        residuals, delta = np.abs(y - z), getattr(model, "delta", np.inf)
        losses = np.minimum(residuals, delta) * (residuals - np.minimum(residuals, delta) / 2)
        if isinstance(model, proxqn.PoissonRegressor):
            losses = np.exp(z) - y * z + xlogy(y, y) - y
        elif isinstance(model, proxqn.GammaRegressor):
            losses = y * np.exp(-z) + z - np.log(y) - 1
        elif p := getattr(model, "power", None):
            losses = (
                y ** (2 - p) / (1 - p) / (2 - p) - y * np.exp((1 - p) * z) / (1 - p) + np.exp((2 - p) * z) / (2 - p)
            )
        elif theta := getattr(model, "theta", None):
            losses = xlogy(y, y) - y * z - (y + 1 / theta) * np.log((1 + theta * y) / (1 + theta * np.exp(z)))
    elif z.shape[1] > 1:
        losses = logsumexp(z, axis=1) - z[np.arange(len(y)), np.searchsorted(model.classes_, y)]
    else:
        z = np.where(y == model.classes_[1], z[:, 0], -z[:, 0])
        losses = np.maximum(0, 1 - z) ** 2 if isinstance(model, proxqn.LinearSVC) else np.logaddexp(0, -z)
    penalty = model.report_["l1"] * np.abs(model.coef_).sum() + model.report_["l2"] / 2 * (model.coef_**2).sum()
    return np.average(losses, weights=weights) + penalty


def assert_same_optimum(model, expected, X, y, weights=None):
    """The model has a proof, its report is true, and it is as good as the other."""
    found = objective(model, X, y, weights)
    assert model.gap_ <= model.tol
    assert found == pytest.approx(model.report_["objective"], rel=1e-9)
    assert found == pytest.approx(objective(expected, X, y, weights), rel=max(model.gap_, expected.gap_) + 1e-12)
