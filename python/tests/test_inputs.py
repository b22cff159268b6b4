"""Every layout gives the same model and is left as it was, and bad input is a ValueError."""

import subprocess
import sys
import threading
import time
import tracemalloc

import numpy as np
import pandas as pd
import proxqn
import pytest
from scipy import sparse
from support import assert_same_optimum, problem


def with_indices(matrix, dtype):
    matrix.indices, matrix.indptr = matrix.indices.astype(dtype), matrix.indptr.astype(dtype)
    return matrix


def jumbled(kind):
    """Each entry twice at half its value, and out of order."""

    def make(X):
        matrix = kind(X)
        lines = [np.tile(np.arange(a, b)[::-1], 2) for a, b in zip(matrix.indptr, matrix.indptr[1:], strict=False)]
        order = np.concatenate(lines)
        return kind((matrix.data[order] / 2, matrix.indices[order], 2 * matrix.indptr), shape=X.shape)

    return make


def unaligned(X):
    return np.frombuffer(b"\0" + X.tobytes(), X.dtype, offset=1).reshape(X.shape)


def contents(X, *vectors):
    stored = [X.data, getattr(X, "indices", 0)] if sparse.issparse(X) else [X]
    return [np.asarray(each).tolist() for each in (*stored, *vectors)]


LAYOUTS = [
    np.asarray,
    np.asfortranarray,
    unaligned,
    lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    lambda X: X.astype(X.dtype.newbyteorder()),
    np.ndarray.tolist,
    pd.DataFrame,
    lambda X: pd.DataFrame(X).astype("Float64"),
    sparse.csr_matrix,
    sparse.csc_array,
    sparse.coo_array,
    sparse.bsr_array,
    lambda X: with_indices(sparse.csr_array(X), np.int64),
    lambda X: with_indices(sparse.csc_matrix(X), np.int64),
    jumbled(sparse.csr_array),
    jumbled(sparse.csc_array),
]


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int16])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_model_and_is_not_changed(layout, dtype):
    X, y = problem()
    X, weights = np.round(4 * X), 1.0 + y
    expected, given = proxqn.LogisticRegression().fit(X, y, weights), layout(X.astype(dtype))
    before = contents(given, y, weights)
    model = proxqn.LogisticRegression().fit(given, y, weights)
    assert_same_optimum(model, expected, X, y, weights)
    np.testing.assert_allclose(model.decision_function(given), X @ model.coef_[0] + model.intercept_, atol=1e-12)
    assert contents(given, y, weights) == before


@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray, sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_python_makes_no_copy_of_rows_or_columns_that_are_in_order(layout, dtype):
    X, y = problem(rows=2000, columns=500)
    X = layout(X.astype(dtype))
    proxqn.LogisticRegression(l1=0.1).fit(X[:50], y[:50])
    tracemalloc.start()
    proxqn.LogisticRegression(l1=0.01).fit(X, y).predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.size * 4 / 8


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak from /proc")
@pytest.mark.parametrize("order", ["C", "F"])
def test_nor_does_the_native_module(order):
    script = f"""
import re, numpy as np, proxqn
peak = lambda: 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
model, X = proxqn.LogisticRegression(l2=1), np.random.default_rng(0).random(40_000_000, np.float32)
X = X.reshape((20_000, 2000), order="{order}")
before = peak()
model.fit(X, X[:, 0] > 0.5).predict(X)
print((peak() - before) / X.nbytes)
"""
    assert float(subprocess.check_output([sys.executable, "-c", script])) < 0.5


@pytest.mark.parametrize(
    "labels", [["no", "yes"], [False, True], [-0.5, 2.5], [2**62, 2**62 + 1], np.array(["a", "b"], object)]
)
def test_labels_come_back_as_they_were_given(labels):
    X, y = problem()
    given = np.asarray(labels)[y]
    found, expected = proxqn.LogisticRegression().fit(X, given).predict(X), proxqn.LogisticRegression().fit(X, y)
    assert found.dtype == given.dtype
    np.testing.assert_array_equal(found, np.asarray(labels)[expected.predict(X)])


@pytest.mark.parametrize("classes", [2, 3])
def test_a_row_without_weight_needs_no_label(classes):
    X, y = problem(classes=classes)
    labels = pd.array([None, *np.array(["a", "b", "c"])[y[1:]]], "string")
    found = proxqn.LogisticRegression().fit(X, labels, np.arange(len(y)) > 0)
    np.testing.assert_allclose(found.coef_, proxqn.LogisticRegression().fit(X[1:], y[1:]).coef_, atol=1e-4)


def damaged(**arrays):
    matrix = sparse.csr_array(np.eye(4))
    vars(matrix).update({name: np.array(values) for name, values in arrays.items()})
    return matrix


EYE, Y = np.eye(4), [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("X", "y", "weights", "message"),
    [
        (damaged(indices=[0, 1, 2, 4]), Y, None, "do not make a matrix"),
        (damaged(indices=[0, 1, -1, 3]), Y, None, "do not make a matrix"),
        (damaged(indices=[0, 1, 2, 2**32]), Y, None, "do not make a matrix"),
        (damaged(indices=[0, 1]), Y, None, "do not make a matrix"),
        (damaged(indptr=[0, 3, 2, 3, 4]), Y, None, "do not make a matrix"),
        (damaged(indptr=[0, 1, 2, 3, 9]), Y, None, "do not make a matrix"),
        (damaged(indptr=[0, 4]), Y, None, "do not make a matrix"),
        (damaged(data=[1, np.nan, 1, 1]), Y, None, "NaN"),
        (sparse.csr_array((4, 2**30)), Y, None, "past the limit"),
        (sparse.csr_array(EYE * 1j), Y, None, "Complex"),
        (np.full((4, 2), np.inf), Y, None, "infinity"),
        (np.full((4, 2), "a"), Y, None, "could not convert"),
        (np.ones((4, 2, 2)), Y, None, "dim 3"),
        (sparse.csr_array(([1, np.nan], ([0, 1], [7, 90_000])), (4, 100_000)), Y, None, "column 90000 "),
        (pd.DataFrame({"x": Y, "day": pd.date_range("2020", periods=4)}), Y, None, "dates"),
        (np.ma.masked_equal(EYE, 1), Y, None, "masked"),
        (EYE, Y, np.arange(4).astype("m8[s]"), "durations"),
        (EYE, Y[:3], None, "4 rows"),
        (EYE, [0, 1, np.nan, 1], None, "NaN"),
        (EYE, ["a", "b", None, "a"], None, "lacks some"),
        (EYE, pd.array(["a", "b", None, "a"], "string"), None, "lacks some"),
        (EYE, [0.5, 1.5, 2.5, 3.5], None, "continuous"),
        (EYE, Y, [1, -1, 1, 1], "not negative"),
        (EYE, Y, [1, 0, 1, 0], "one class"),
        (EYE, Y, [0, 0, 0, 0], "weight is zero"),
        (EYE, Y, ["a"] * 4, "numbers"),
    ],
)
def test_bad_data_is_a_value_error(X, y, weights, message):
    with pytest.raises(ValueError, match=message):
        proxqn.LogisticRegression().fit(X, y, weights)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (proxqn.LogisticRegression(l1=-1), "l1 must be finite and not negative"),
        (proxqn.LogisticRegression(l1="much"), "l1 must be a number, or a share"),
        (proxqn.LogisticRegression(l2=[1]), "l2 must be a number"),
        (proxqn.LogisticRegression(tol=0), "tol must be at least"),
        (proxqn.LogisticRegression(max_passes=0), "max_passes must be above 0"),
        (proxqn.LogisticRegression(time_limit=-1), "time_limit must be"),
        (proxqn.LogisticRegression(backend="cuda"), "backend must be 'auto' or 'cpu' or 'gpu'"),
        (proxqn.LogisticRegression(fit_intercept="yes"), "True or False"),
        (proxqn.LogisticRegression(threads=0), "threads must be"),
        (proxqn.LogisticRegression(random_state=1.5), "random_state must be"),
        (proxqn.LogisticRegression(lower=1), "at most 0"),
        (proxqn.LogisticRegression(penalty_factors=[1]), "1 penalty factors for 4 columns"),
        (proxqn.LogisticRegression(penalty_factors=[]), "no penalty factors"),
        (proxqn.LogisticRegression(warm_start="no"), "True or False"),
        (proxqn.ElasticNetCV(cv=2, least_l1=10), "ends at least_l1"),
        (proxqn.LogisticRegression(class_weight="even"), "class_weight must be"),
        (proxqn.LogisticRegression(class_weight={2: 1}), "none of the classes"),
        (proxqn.LogisticRegression(class_weight={0: -1}), "above 0"),
        (proxqn.HuberRegressor(delta=0), "delta must be"),
        (proxqn.ElasticNetCV(cv=2, points=1), "from 2 to 10000"),
        (proxqn.ElasticNetCV(cv=[([0, 9], [1])]), "rows of X"),
        (proxqn.ElasticNetCV(cv=[]), "at least one fold"),
        (proxqn.ElasticNetCV(cv=2, l1=0.1), "varies l1 itself"),
        (proxqn.ElasticNetCV(cv=2, vary="l2", least_l1=0.1), "leave out least_l1"),
        (proxqn.ElasticNetCV(cv=2, l1_ratio=[0.5, 2]), "from 0 to 1"),
        (proxqn.ElasticNetCV(cv=2, values=[]), "values must be"),
        (proxqn.ElasticNetCV(cv=2, scoring="auc"), "no AUC"),
        (proxqn.ElasticNetCV(cv=2, rule="best"), "rule must be"),
        (proxqn.ElasticNet(missing="skip"), "missing must be"),
        (proxqn.ElasticNet(categorical=["x"]), "no column of X"),
        (proxqn.ElasticNet(method="newton"), "method must be"),
        (proxqn.ElasticNet(method_options={"rate": 1}), "method_options must be"),
        (proxqn.ElasticNet(verbose="yes"), "verbose must be"),
    ],
)
def test_a_bad_parameter_is_a_value_error(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(EYE, Y)


def test_predict_refuses_what_fit_would():
    model = proxqn.LogisticRegression(l1=10).fit(EYE, Y)
    for X, message in [(damaged(indices=[0, 1, 2, 4]), "matrix"), (EYE * np.nan, "NaN"), (EYE[:, 1:], "4 features")]:
        with pytest.raises(ValueError, match=message):
            model.predict(X)
    with pytest.raises(ValueError, match="threads must be"):
        model.set_params(threads=0).predict(EYE)


def test_a_fit_releases_the_gil_and_answers_ctrl_c(ctrl_c):
    """The fit would take hours. The signal comes from a thread that needs the GIL to see it running."""
    X, y = problem(rows=3000, columns=2000)
    model, main = proxqn.LogisticRegressionCV(cv=3000 // 10, points=10_000, tol=1e-12), threading.get_ident()

    def interrupt():
        while sys._current_frames()[main].f_code.co_name != "run" or time.process_time() < started + 1:
            time.sleep(0.01)
        ctrl_c()

    started = time.process_time()
    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        model.fit(X, y)
    assert not hasattr(model, "coef_")
