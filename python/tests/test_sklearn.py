"""`proxqn.sklearn` against the estimators that it stands in for."""

import numpy as np
import pytest
from proxqn import sklearn as ours
from scipy import sparse
from sklearn import config_context, linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import check_estimator
from support import problem

TIGHT = {"tol": 1e-10, "max_iter": 100_000}
#: Without `refit`, scikit-learn takes only an array.
RATIOS = np.array([0, 0.5])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ours.__all__)
def test_scikit_learns_checks_pass(name):
    short = {"alphas": 10} if name in ("LassoCV", "ElasticNetCV") else {"Cs": 3, "cv": 3} if "CV" in name else {}
    results = check_estimator(getattr(ours, name)(**short), on_fail=None, on_skip=None)
    assert [(each["check_name"], each["exception"]) for each in results if each["status"] == "failed"] == []


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::UserWarning")
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("LogisticRegression", {"C": 0.1, "class_weight": "balanced"}),
        ("LogisticRegression", {"C": 0.1, "l1_ratio": 0.5, "solver": "saga", "class_weight": {0: 2}}),
        ("LogisticRegression", {"penalty": None, "fit_intercept": False}),
        ("LogisticRegressionCV", {"Cs": [0.01, 0.1], "scoring": "neg_log_loss", "cv": 3}),
        ("LogisticRegressionCV", {"Cs": [0.1, 0.03], "l1_ratios": RATIOS, "solver": "saga", "cv": 2, "refit": False}),
        ("LogisticRegressionCV", {"Cs": [0.01, 0.1], "l1_ratios": [0], "use_legacy_attributes": False, "cv": 2}),
        ("Lasso", {"alpha": 0.02, "positive": True, "selection": "random"}),
        ("ElasticNet", {"alpha": 0.05, "l1_ratio": 0.3}),
        ("Ridge", {"alpha": 30.0}),
        ("LassoCV", {"alphas": 6}),
        ("ElasticNetCV", {"alphas": 4, "l1_ratio": [0.3, 0.9], "cv": 3}),
    ],
)
def test_every_fitted_attribute_is_scikit_learns(name, parameters, layout):
    X, y = problem(getattr(ours, name), classes=3)
    weights = 1.0 + np.arange(len(y)) % 3
    found = getattr(ours, name)(**parameters, **TIGHT).fit(layout(X), y, sample_weight=weights)
    expected = getattr(linear_model, name)(**parameters, **TIGHT).fit(X, y, sample_weight=weights)
    assert found.get_params() == expected.get_params()
    for attribute in {each for each in vars(expected) if each.endswith("_")} - {"solver_", "n_iter_"}:
        own, theirs = (getattr(each, attribute) for each in (found, expected))
        own, theirs = (
            np.array(list(each.values()) if isinstance(each, dict) else each, float) for each in (own, theirs)
        )
        assert own.shape == theirs.shape, attribute
        np.testing.assert_allclose(own, theirs, atol=2e-5, err_msg=attribute)


def test_several_targets_and_single_precision_keep_their_shapes():
    X, y = problem(ours.Ridge)
    X, Y = X.astype(np.float32), np.c_[y, 2 - X[:, 4]]
    for name, alpha in [("Ridge", np.array([1.0, 50.0])), ("Lasso", 0.01)]:
        found, expected = (getattr(module, name)(alpha).fit(X, Y) for module in (ours, linear_model))
        assert found.coef_.dtype == np.float32
        np.testing.assert_allclose(found.predict(X), expected.predict(X), atol=1e-3)


def test_what_cannot_be_honoured_is_an_error_and_a_limit_warns():
    X, y = problem()
    with pytest.raises(ValueError, match="intercept_scaling"):
        ours.LogisticRegression(solver="liblinear", intercept_scaling=10).fit(X, y)
    with pytest.warns(ConvergenceWarning, match="raise max_iter"):
        assert ours.LogisticRegression(max_iter=0).fit(X, y).n_iter_.tolist() == [0]


def test_routing_without_metadata_and_a_fold_of_one_class():
    X, y, folds = np.arange(4.0)[:, None], np.array([0, 0, 1, 1]), [([0, 1], [2, 3]), ([2, 3], [0, 1])]
    with config_context(enable_metadata_routing=True):
        model = ours.LogisticRegressionCV(Cs=[1.0], cv=folds, use_legacy_attributes=False).fit(X, y)
    assert model.scores_.ravel().tolist() == [0, 0] and model.score(X, y) == 1
