"""Cross-validation among scikit-learn's splitters, scorers and metadata."""

import logging

import numpy as np
import pandas as pd
import proxqn
import pytest
import sklearn
from sklearn.metrics import make_scorer, mean_absolute_error, roc_auc_score
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from support import assert_same_optimum, problem

TIGHT = {"tol": 1e-11}


@pytest.mark.parametrize(
    ("ours", "theirs", "classes"),
    [("auc", "roc_auc", 2), ("auc", "roc_auc_ovr", 3), ("accuracy", "accuracy", 3), ("f1", "f1", 2)],
)
def test_scores_are_scikit_learns(ours, theirs, classes):
    X, y = problem(classes=classes)
    model = proxqn.LogisticRegressionCV(vary="l2", values=[0.01, 1], scoring=ours, cv=KFold(4), **TIGHT).fit(X, y)
    scores = [
        cross_val_score(proxqn.LogisticRegression(l2=l2, **TIGHT), X, y, cv=KFold(4), scoring=theirs)
        for l2 in (1, 0.01)
    ]
    np.testing.assert_allclose(model.cv_scores_, np.mean(scores, axis=1), rtol=1e-9)
    np.testing.assert_allclose(model.cv_score_errors_, np.std(scores, axis=1, ddof=1) / 2, rtol=1e-6, atol=1e-12)
    assert (model.l1_, model.l2_) == (0, model.l2s_[model.cv_scores_.argmax()])
    assert_same_optimum(model, proxqn.LogisticRegression(l2=model.l2_).fit(X, y), X, y)


@pytest.mark.parametrize("scoring", ["auc", "roc_auc"])
def test_scores_are_weighted(scoring):
    (X, y), weights, fold = problem(), np.arange(400) % 4, (np.arange(250), np.arange(250, 400))
    model = proxqn.LogisticRegressionCV(values=[0.01], cv=[fold], scoring=scoring, **TIGHT).fit(X, y, weights)
    margins = (
        proxqn.LogisticRegression(l1=0.01, **TIGHT).fit(X[:250], y[:250], weights[:250]).decision_function(X[250:])
    )
    assert model.cv_scores_[0] == pytest.approx(roc_auc_score(y[250:], margins, sample_weight=weights[250:]))


def test_one_standard_error_takes_the_largest_penalty_near_the_best():
    X, y = problem(proxqn.ElasticNet)
    model = proxqn.ElasticNetCV(points=30, l1_ratio=0.5, rule="1se", scoring="r2").fit(X, y)
    best = model.cv_scores_.argmax()
    assert (
        model.best_index_ == np.argmax(model.cv_scores_ >= model.cv_scores_[best] - model.cv_score_errors_[best]) < best
    )
    assert model.l1_ == model.l2_ and model.cv_baseline_ <= 0
    np.testing.assert_array_equal(model.coef_path_.toarray()[model.best_index_], model.coef_)


def test_metadata_is_routed_to_the_splitter_and_the_scorer():
    (X, y), groups, weights = problem(proxqn.ElasticNet), np.arange(400) % 8, 1.0 + np.arange(400) % 3
    plain = make_scorer(mean_absolute_error, greater_is_better=False)
    expected = proxqn.ElasticNetCV(points=4, cv=GroupKFold(4), scoring=plain).fit(X, y, weights, groups)
    with sklearn.config_context(enable_metadata_routing=True):
        scorer = make_scorer(mean_absolute_error, greater_is_better=False).set_score_request(sample_weight="cost")
        model = proxqn.ElasticNetCV(points=4, cv=GroupKFold(4), scoring=scorer).set_fit_request(sample_weight=True)
        make_pipeline(model).fit(X, y, groups=groups, sample_weight=weights, cost=weights)
        np.testing.assert_array_equal(model.cv_scores_, expected.cv_scores_)
        assert (model.fit(X, y, weights, groups).cv_scores_ != expected.cv_scores_).all()
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        model.fit(X, y, cost=weights)


@pytest.mark.parametrize("scoring", [None, "balanced_accuracy"])
def test_folds_that_lack_a_class_warn_with_its_label(scoring):
    X, y = problem(classes=3)
    y = np.where(np.arange(400) > 350, "late", np.array(["a", "b", "c"])[y])
    with pytest.warns(UserWarning, match='lack the class "late"'):
        model = proxqn.LogisticRegressionCV(points=5, cv=TimeSeriesSplit(3), scoring=scoring).fit(X, y)
    assert len(model.classes_) == 4 and np.isfinite(model.cv_scores_).all()


def test_a_bootstraps_repeats_count():
    (X, y), drawn = problem(proxqn.ElasticNet), np.random.default_rng(0).integers(300, size=300)
    model = proxqn.ElasticNetCV(values=[0.01], cv=[(drawn, np.arange(300, 400))], **TIGHT).fit(X, y)
    errors = proxqn.ElasticNet(l1=0.01, **TIGHT).fit(X[drawn], y[drawn]).predict(X[300:]) - y[300:]
    assert model.cv_losses_[0] == pytest.approx(np.mean(errors**2) / 2)


def test_a_column_of_identifiers_is_named_and_hides_nothing(caplog):
    x, y = np.tile([1, 1, 1, 1, -1, -1, -1, -1], 10), np.tile([1, 1, 1, 0, 1, 0, 0, 0], 10)
    X = pd.DataFrame({"patient": np.random.default_rng(0).integers(10**7, 10**8, 80), "x": x})
    with caplog.at_level(logging.WARNING, "proxqn"):
        assert proxqn.LogisticRegressionCV().fit(X, y).coef_[0, 1] > 0.5
    assert "patient sets λ_max" in caplog.text and "standardize=True" in caplog.text


def test_hundreds_of_whole_labels_warn_before_the_work():
    X, _ = problem()
    with pytest.warns(UserWarning, match="200 classes; for regression use ElasticNet"), pytest.raises(ValueError):
        proxqn.LogisticRegression(l1=-1).fit(X, np.arange(400) % 200)


def test_progress_covers_the_whole_job_when_asked_for(capsys, monkeypatch):
    monkeypatch.setattr("proxqn._progress.APPENDED", 0)
    X, y = problem()
    proxqn.LogisticRegressionCV(points=10, cv=3).fit(X, y)
    assert capsys.readouterr() == ("", "")
    proxqn.LogisticRegressionCV(points=10, cv=3, verbose=True).fit(X, y)
    assert "fold 3 of 3: point 10 of 10, about" in capsys.readouterr().err


def test_an_exception_in_a_scorer_ends_the_fit():
    def scorer(estimator, X, y):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        proxqn.LogisticRegressionCV(points=3, scoring=scorer).fit(*problem())
