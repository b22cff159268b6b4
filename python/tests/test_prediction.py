"""Predictions against their formulas, and losses that have no estimator of their own name."""

import pickle

import numpy as np
import proxqn
import pytest
from proxqn import _losses
from scipy.special import log_softmax
from sklearn.base import clone
from support import problem


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("scale", [1, 30, 1e4])
def test_assigned_coefficients_give_their_probabilities_and_logarithms(classes, scale):
    X, y = problem(classes=classes)
    model = proxqn.LogisticRegression().fit(X, y)
    model.coef_ = np.asfortranarray(scale * model.coef_[:, ::-1])
    margins = X @ model.coef_.T + model.intercept_
    margins = np.hstack([0 * margins, margins]) if classes == 2 else margins
    expected = log_softmax(margins, axis=1)
    np.testing.assert_allclose(model.predict_log_proba(X), expected, rtol=1e-9, atol=1e-14)
    np.testing.assert_allclose(model.predict_proba(X), np.exp(expected), rtol=1e-8, atol=1e-100)
    np.testing.assert_array_equal(model.predict(X), margins.argmax(axis=1))


@pytest.mark.parametrize("classes", [2, 3])
def test_a_tie_goes_to_the_first_class(classes):
    X, y = problem(classes=classes)
    model = proxqn.LinearSVC().fit(X, y + 5)
    model.coef_[:], model.intercept_[:] = 0, 0
    assert set(model.predict(X)) == {5}


def test_coefficients_that_no_file_could_hold_are_refused(tmp_path):
    model = proxqn.ElasticNet().fit(*problem(proxqn.ElasticNet))
    model.coef_[0] = np.nan
    with pytest.raises(ValueError, match="finite"):
        model.save(tmp_path / "model.json")
    model.coef_ = np.ones((2, 12))
    with pytest.raises(ValueError, match="one intercept for each row"):
        model.save(tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("kind", "loss", "own"),
    [
        (proxqn.HuberRegressor, "huber", {"delta": 0.3}),
        (proxqn.PoissonRegressor, "poisson", {}),
        (proxqn.LogisticRegression, "logistic", {"class_weight": {0: 3}}),
    ],
)
def test_a_loss_needs_no_estimator_of_its_own_name(monkeypatch, tmp_path, kind, loss, own):
    X, y = problem(kind)
    named, expected = kind(**own).fit(X, y), proxqn.path(X, y, loss=loss, points=3, **own)
    named.save(tmp_path / "named.json")
    monkeypatch.delitem(_losses.ESTIMATORS, loss)

    np.testing.assert_array_equal(proxqn.path(X, y, loss=loss, points=3, **own).objective, expected.objective)
    loaded = pickle.loads(pickle.dumps(proxqn.load(tmp_path / "named.json")))
    assert type(loaded) is not kind
    np.testing.assert_array_equal(loaded.predict(X), named.predict(X))
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "named.json").read_bytes()
    assert clone(loaded).fit(X, y).report_["loss"] == loss
