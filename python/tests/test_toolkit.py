"""The path, and the scaled prox."""

import numpy as np
import proxqn
import pytest
from support import BACKENDS, problem


@pytest.mark.parametrize(
    ("kind", "loss", "classes", "own"),
    [
        (proxqn.LogisticRegression, None, 2, {"class_weight": "balanced"}),
        (proxqn.LogisticRegression, None, 3, {}),
        (proxqn.HuberRegressor, "huber", 0, {"delta": 0.3}),
    ],
)
def test_each_point_of_a_path_is_a_fit(kind, loss, classes, own):
    X, y = problem(kind, classes=classes)
    found = proxqn.path(X, y, loss=loss, points=5, least_l1="1%", l2=0.01, tol=1e-12, **own)
    np.testing.assert_allclose(found.l1, found.l1[0] * np.geomspace(1, 0.01, 5))
    assert found.coef[[0]].nnz == 0 < found.coef[[1]].nnz and np.all(found.gap <= 1e-12)
    for l1, coef, intercept in zip(found.l1, found.coef.toarray(), found.intercept, strict=True):
        alone = kind(l1=l1, l2=0.01, tol=1e-12, **own).fit(X, y)
        np.testing.assert_allclose(np.append(coef, intercept), np.append(alone.coef_, alone.intercept_), atol=1e-5)


@pytest.mark.parametrize("wrong", [{"loss": "hinge"}, {"l1": 0.1}, {"least_l1": 100}, {"delta": 1}, {"C": 1}])
def test_a_path_refuses_what_it_cannot_use(wrong):
    with pytest.raises(ValueError, match=f"{next(iter(wrong))}|λ_max"):
        proxqn.path(*problem(), **wrong)


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_prox_meets_its_optimality_condition_under_the_textbook_matrix(backend):
    random, size = np.random.default_rng(0), 30
    curvatures, steps = random.uniform(0.1, 10, size), random.normal(size=(4, size))
    pairs = [(s, curvatures * s) for s in steps]
    metric, B = proxqn.ScaledProx(size, backend=backend), np.eye(size) * (pairs[-1][1] @ pairs[-1][1])
    B /= pairs[-1][0] @ pairs[-1][1]
    for s, y in pairs:
        metric.push(s, y)
        B += np.outer(y, y) / (s @ y) - np.outer(B @ s, B @ s) / (s @ B @ s)
    point, gradient = random.normal(size=(2, size))
    z = metric.prox(point, gradient, l1=2, l2=0.5, upper=0.5)
    moved = z - (gradient + B @ (z - point) + 0.5 * z)
    np.testing.assert_allclose(z, (moved - moved.clip(-2, 2)).clip(max=0.5), atol=1e-3 if backend == "gpu" else 1e-9)
    assert 0 in z and 0.5 in z and metric.n_iter_ > 0


def test_the_prox_refuses_bad_input():
    metric = proxqn.ScaledProx(2)
    for call, message in [
        (lambda: proxqn.ScaledProx(-1), "dimension"),
        (lambda: proxqn.ScaledProx(2, inner="newton"), "'ssn' or"),
        (lambda: metric.push([1, 0], [-1, 0]), "no curvature"),
        (lambda: metric.prox([1, 2, 3]), "3 entries, not 2"),
        (lambda: metric.prox([1, np.nan]), "NaN"),
        (lambda: metric.prox([1, 2], l1=-1), "not negative"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
