"""The estimators among scikit-learn's tools, and against its own solvers."""

import copy
import pickle

import numpy as np
import pandas as pd
import proxqn
import pytest
from sklearn import linear_model, svm
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    check_estimator,
    check_sample_weight_equivalence_on_dense_data,
)
from support import BACKENDS, PENALISED, VALIDATED, assert_same_optimum, objective, problem


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", PENALISED + VALIDATED)
def test_scikit_learns_checks_pass(kind):
    results = check_estimator(kind(), on_fail=None, on_skip=None)
    assert [(each["check_name"], each["exception"]) for each in results if each["status"] == "failed"] == []
    assert {"check_sample_weight_equivalence_on_dense_data", "check_sample_weight_equivalence_on_sparse_data"} <= {
        each["check_name"] for each in results if each["status"] == "passed"
    }
    check_dataframe_column_names_consistency(kind.__name__, kind())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("points", [2, 3, 4])
@pytest.mark.parametrize("kind", VALIDATED)
def test_they_pass_with_few_points_too(kind, points):
    results = check_estimator(kind(points=points), on_fail=None, on_skip=None)
    assert [(each["check_name"], each["exception"]) for each in results if each["status"] == "failed"] == []


@pytest.mark.parametrize("method", ["spqn-lsvrg", "spqn-saga", "fista"])
def test_the_papers_methods_run(method):
    X, y = problem()
    model = proxqn.LogisticRegression(method=method, method_options={"refresh": 0.1}).fit(X, y)
    assert model.report_["method"] == method
    assert_same_optimum(model, proxqn.LogisticRegression().fit(X, y), X, y)


@pytest.mark.parametrize("points", [5, 6, 7, 10, 20])
@pytest.mark.parametrize("kind", VALIDATED)
def test_weights_equal_repeated_rows_along_a_coarse_path_too(kind, points):
    check_sample_weight_equivalence_on_dense_data(kind.__name__, kind(points=points))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("kind", PENALISED)
def test_the_report_is_of_the_model(kind, backend):
    X, y = problem(kind)
    weights = np.arange(len(y)) % 3
    model = kind(l1=0.02, l2=0.01, backend=backend).fit(X, y, weights)
    assert_same_optimum(model, kind(l1=0.02, l2=0.01, tol=1e-12).fit(X, y, weights), X, y, weights)
    assert (model.report_["backend"], model.report_["nonzeros"]) == (backend, np.count_nonzero(model.coef_))
    assert model.n_iter_ > 0


C, ALPHA, RATIO = 0.05, 0.03, 0.4
TIGHT = {"tol": 1e-12, "max_iter": 100_000}
#: The table in docs/python.md. W is the sum of the weights.
CONVERSIONS = [
    (
        linear_model.LogisticRegression(C=C, l1_ratio=RATIO, solver="saga", **TIGHT),
        lambda W: proxqn.LogisticRegression(l1=RATIO / (C * W), l2=(1 - RATIO) / (C * W)),
    ),
    (
        linear_model.ElasticNet(alpha=ALPHA, l1_ratio=RATIO, **TIGHT),
        lambda W: proxqn.ElasticNet(l1=ALPHA * RATIO, l2=ALPHA * (1 - RATIO)),
    ),
    (linear_model.Lasso(alpha=ALPHA, **TIGHT), lambda W: proxqn.ElasticNet(l1=ALPHA)),
    (linear_model.Ridge(alpha=20), lambda W: proxqn.ElasticNet(l2=20 / W)),
    (linear_model.PoissonRegressor(alpha=ALPHA, **TIGHT), lambda W: proxqn.PoissonRegressor(l2=ALPHA)),
    (
        svm.LinearSVC(C=C, fit_intercept=False, **TIGHT),
        lambda W: proxqn.LinearSVC(l2=1 / (C * W), fit_intercept=False),
    ),
    (
        svm.LinearSVC(C=C, penalty="l1", fit_intercept=False, tol=1e-9, max_iter=100_000),
        lambda W: proxqn.LinearSVC(l1=1 / (C * W), fit_intercept=False),
    ),
]


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize(("theirs", "convert"), CONVERSIONS)
def test_scikit_learns_penalties_convert(theirs, convert, classes):
    X, y = problem(type(convert(1)), classes=classes)
    weights = 1.0 + np.arange(len(y)) % 3
    ours = convert(weights.sum()).set_params(tol=1e-13).fit(X, y, weights)
    theirs.fit(X, y, sample_weight=weights)
    assert np.abs(ours.coef_).max() > 0.1
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=2e-6)
    for method in {"predict", "predict_proba", "predict_log_proba"} & set(dir(ours)):
        np.testing.assert_allclose(getattr(ours, method)(X), getattr(theirs, method)(X), atol=2e-5)
    assert ours.score(X, y, weights) == pytest.approx(theirs.score(X, y, weights), abs=1e-6)


def test_huber_converts_given_scikit_learns_scale():
    X, y = problem(proxqn.HuberRegressor)
    theirs = linear_model.HuberRegressor(epsilon=1.35, alpha=20, **TIGHT).fit(X, y)
    ours = proxqn.HuberRegressor(delta=1.35 * theirs.scale_, l2=20 * theirs.scale_ / len(y), tol=1e-12).fit(X, y)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)


def test_a_pipeline_is_searched_in_other_processes_and_pickled():
    X, y = problem()
    grid = {"logisticregression__l1": [10.0, "5%"]}
    search = GridSearchCV(make_pipeline(StandardScaler(), proxqn.LogisticRegression()), grid, n_jobs=2).fit(X, y)
    assert search.best_params_ == {"logisticregression__l1": "5%"}
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(search)).predict_proba(X), search.predict_proba(X))


def test_standardize_is_a_scaler_in_the_datas_units():
    X, y = problem()
    X = X * np.geomspace(1e-3, 1e3, X.shape[1]) + 7
    scaled = make_pipeline(StandardScaler(), proxqn.LogisticRegression(l1=0.02, tol=1e-12)).fit(X, y)
    ours = proxqn.LogisticRegression(l1=0.02, tol=1e-10, standardize=True).fit(X, y)
    np.testing.assert_allclose(ours.decision_function(X), scaled.decision_function(X), atol=1e-5)


def test_bounds_and_factors_hold():
    X, y = problem(proxqn.ElasticNet)
    model = proxqn.ElasticNet(l1=100, penalty_factors=[0, 0] + [1] * 10, lower=0, upper=0.5).fit(X, y)
    assert model.coef_.tolist() == [0.5] + [0] * 11


@pytest.mark.parametrize("kind", [proxqn.LogisticRegression, proxqn.LinearSVC])
def test_class_weights_multiply_sample_weights(kind):
    X, y = problem(kind, classes=3)
    names, weights = np.array(["a", "b", "c"])[y], 1.0 + np.arange(len(y)) % 2
    for class_weight, factors in [({"a": 3, "c": 0.5}, [3, 1, 0.5]), ("balanced", 1 / np.bincount(y, weights))]:
        found = kind(class_weight=class_weight, tol=1e-12).fit(X, names, weights)
        expected = kind(tol=1e-12).fit(X, y, weights * np.array(factors)[y])
        np.testing.assert_allclose(found.coef_, expected.coef_, atol=1e-5)


@pytest.mark.parametrize(("kind", "classes"), [(kind, 2) for kind in PENALISED] + [(k, 3) for k in PENALISED[:2]])
def test_a_warm_start_goes_on_from_the_last_fit(kind, classes):
    X, y = problem(kind, classes=classes)
    model = kind(tol=1e-10, warm_start=True).fit(X, y)
    assert model.n_iter_ > 0
    assert model.set_params(tol=1e-6).fit(X, y).n_iter_ == 0
    with pytest.raises(ValueError, match="warm_start"):
        model.fit(X[:, 1:], y)


def test_stopping_short_warns_and_keeps_a_true_gap():
    X, y = problem()
    with pytest.warns(ConvergenceWarning, match="raise max_passes") as caught:
        rough = proxqn.LogisticRegression(max_passes=2).fit(X, y)
    assert caught[0].filename == __file__
    assert rough.gap_ >= 1 - objective(proxqn.LogisticRegression().fit(X, y), X, y) / objective(rough, X, y) > 1e-6
    with pytest.warns(ConvergenceWarning, match="separable"):
        assert proxqn.LogisticRegression(l1=0).fit(X, X[:, 0] > 0).gap_ is None


def test_a_failed_fit_leaves_the_last_model():
    X, y = problem()
    model = proxqn.LogisticRegression().fit(pd.DataFrame(X).add_prefix("x"), y)
    before = copy.deepcopy(vars(model))
    with pytest.raises(ValueError, match="one class"):
        model.fit(X[:, :2], np.zeros(len(y)))
    np.testing.assert_equal(vars(model), before)


@pytest.mark.parametrize(
    ("kind", "fixed", "scoring", "factor"),
    [
        (proxqn.LogisticRegressionCV, proxqn.LogisticRegression, "neg_log_loss", -1),
        (proxqn.ElasticNetCV, proxqn.ElasticNet, "neg_mean_squared_error", -0.5),
    ],
)
@pytest.mark.parametrize("groups", [None, np.arange(400) % 8])
def test_cross_validation_scores_as_scikit_learn_would(kind, fixed, scoring, factor, groups):
    X, y = problem(kind, classes=3)
    cv = 4 if groups is None else GroupKFold(4)
    model = kind(cv=cv, points=6, least_l1="1%", tol=1e-10).fit(X, y, groups=groups)
    scores = [
        cross_val_score(fixed(l1=l1, tol=1e-10), X, y, cv=cv, groups=groups, scoring=scoring) for l1 in model.l1s_
    ]
    np.testing.assert_allclose(model.cv_losses_, factor * np.mean(scores, axis=1), rtol=1e-6)
    assert model.l1_ == model.l1s_[model.cv_losses_.argmin()] < model.l1s_[0]
    assert_same_optimum(model, fixed(l1=model.l1_).fit(X, y), X, y)
