"""Fits on a cluster of worker processes on loopback."""

import os
import signal
import tracemalloc

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import proxqn
import pytest
from distributed import Client, LocalCluster, wait
from proxqn import _cluster
from scipy import sparse
from sklearn.model_selection import ShuffleSplit
from support import BACKENDS, PENALISED, VALIDATED, assert_same_optimum, problem, raw_frame

#: Of 400 rows.
UNEVEN = (0, 1, 150, 0, 49, 200)


def cluster(**options):
    return LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", **options)


def test_without_a_client_threads_do_the_work():
    X, y = problem()
    model = proxqn.LogisticRegression().fit(da.from_array(X, 100), y)
    assert_same_optimum(model, proxqn.LogisticRegression().fit(X, y), X, y)


@pytest.fixture(scope="module")
def client():
    with cluster() as workers, Client(workers) as client:
        yield client


def sorted_problem(kind, classes=2):
    """In the order of the labels, so that most blocks have one class."""
    X, y = problem(kind, classes=classes)
    return X[np.argsort(y)], np.sort(y)


def at_each_round(monkeypatch, act):
    carry = _cluster.Carrier.__call__
    monkeypatch.setattr(_cluster.Carrier, "__call__", lambda self, request: (act(self), carry(self, request))[1])


@pytest.mark.parametrize(("kind", "classes"), [(kind, 2) for kind in PENALISED] + [(proxqn.LogisticRegression, 3)])
def test_uneven_empty_and_one_class_blocks_give_the_same_model(client, kind, classes):
    X, y = sorted_problem(kind, classes)
    weights = np.arange(len(y)) % 3
    lazy = da.from_array(X, (UNEVEN, 5)), da.from_array(y, 70), da.from_array(weights, (UNEVEN,))
    model = kind(l1=0.02).fit(*lazy)
    assert_same_optimum(model, kind(l1=0.02).fit(X, y, weights), X, y, weights)
    assert model.report_["cluster"]["rounds"] < 60
    for method in {"predict", "predict_proba", "decision_function"} & set(dir(model)):
        found, expected = getattr(model, method)(lazy[0]), getattr(model, method)(X)
        assert isinstance(found, da.Array) and (found.shape, found.dtype) == (expected.shape, expected.dtype)
        np.testing.assert_allclose(found.compute(), expected, rtol=1e-12)
    assert model.score(*lazy) == pytest.approx(model.score(X, y, weights))


@pytest.mark.parametrize("backend", BACKENDS)
def test_many_sparse_blocks_send_only_the_working_set_in_a_step(client, backend, monkeypatch):
    random, columns, sizes = np.random.default_rng(0), 50_000, []
    X = sparse.random_array((2000, columns), density=0.002, format="csr", dtype=np.float32, rng=random)
    y = X @ random.normal(size=columns) > 0
    merge = proxqn._native.merge
    monkeypatch.setattr(proxqn._native, "merge", lambda replies: (sizes.append(len(replies[0])), merge(replies))[1])
    model = proxqn.LogisticRegression(l1="50%", backend=backend).fit(da.from_array(X, (100, -1), asarray=False), y)
    assert_same_optimum(model, proxqn.LogisticRegression(l1="50%").fit(X, y), X.astype(float), y)
    assert model.report_["backend"] == backend
    assert sum(size >= 8 * columns for size in sizes) < model.n_iter_ / 2


def test_a_frame_keeps_its_names_and_text_labels(client):
    X, y = problem(proxqn.LinearSVC, classes=3)
    frame = pd.DataFrame(X).add_prefix("x").assign(flag=X[:, 0] > 0, label=np.array(["a", "b", "c"])[y])
    lazy, kept = dd.from_pandas(frame, npartitions=5), frame[(frame.index < 160) | (frame.index >= 250)]
    lazy = lazy.map_partitions(lambda part: part[(part.index < 160) | (part.index >= 250)])
    settings = {"class_weight": "balanced", "standardize": True, "tol": 1e-10}
    model = proxqn.LinearSVC(**settings).fit(lazy.drop(columns="label"), lazy["label"])
    expected = proxqn.LinearSVC(**settings).fit(kept.drop(columns="label"), kept["label"])
    np.testing.assert_array_equal(model.feature_names_in_, expected.feature_names_in_)
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-4)
    found = model.predict(lazy.drop(columns="label"))
    assert isinstance(found, da.Array)
    np.testing.assert_array_equal(found.compute(), expected.predict(kept.drop(columns="label")))
    with pytest.raises(ValueError, match="feature names"):
        model.predict(lazy.drop(columns=["x0"]))


@pytest.mark.parametrize(
    ("kind", "cv"), [(kind, 3) for kind in VALIDATED] + [(VALIDATED[1], ShuffleSplit(2, random_state=0))]
)
def test_cross_validation_has_the_same_folds(client, kind, cv):
    X, y = problem(kind)
    y = y if kind is proxqn.ElasticNetCV or y[0] == 1 else 1 - y
    settings = {"cv": cv, "points": 3, "least_l1": "5%", "tol": 1e-10}
    found, expected = kind(**settings).fit(da.from_array(X, (UNEVEN, -1)), y), kind(**settings).fit(X, y)
    np.testing.assert_allclose(found.cv_losses_, expected.cv_losses_, rtol=1e-6)
    assert_same_optimum(found, expected, X, y)


def test_a_shuffled_frame_stays_in_step_with_its_labels(client):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(4000, 3)), columns=["a", "b", "key"])
    lazy = dd.from_pandas(frame.assign(y=3 * frame.a), npartitions=12).shuffle("key", shuffle_method="disk")
    model = proxqn.ElasticNet(l2=1e-9).fit(lazy[["a", "b"]], lazy.y, lazy.key.abs())
    np.testing.assert_allclose(model.coef_, [3, 0], atol=1e-6)
    assert model.score(lazy[["a", "b"]], lazy.y) == pytest.approx(1)


def test_arrays_from_a_shuffled_frame_give_the_right_model_or_a_refusal(client):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(4000, 3)), columns=["a", "b", "key"])
    for method in ("disk", "tasks", "p2p"):
        lazy = dd.from_pandas(frame.assign(y=3 * frame.a), npartitions=12).shuffle("key", shuffle_method=method)
        if method != "tasks":
            with pytest.raises(ValueError, match="persist"):
                proxqn.ElasticNet(l2=1e-9).fit(lazy[["a", "b"]].values, lazy.y.values)
            lazy = lazy.persist()
        model = proxqn.ElasticNet(l2=1e-9).fit(lazy[["a", "b"]].values, lazy.y.values)
        np.testing.assert_allclose(model.coef_, [3, 0], atol=1e-6)


def test_fits_that_take_every_thread_as_tasks_end(client):
    def task(seed):
        X = da.random.default_rng(seed).standard_normal((200, 3), chunks=(100, -1))
        return proxqn.ElasticNet(l2=1e-9).fit(X, X[:, 0]).score(X, X[:, 0])

    assert [future.result(timeout=120) for future in client.map(task, range(3))] == pytest.approx([1] * 3)


@pytest.mark.parametrize("missing", ["fill", "drop"])
def test_a_raw_frame_is_encoded_as_in_one_piece(client, missing):
    X, y = raw_frame()
    X, settings = X.sort_values("city").reset_index(drop=True), {"missing": missing, "tol": 1e-12}
    lazy = dd.from_pandas(X.assign(y=y), npartitions=5)
    model = proxqn.LogisticRegression(**settings).fit(lazy.drop(columns="y"), lazy.y)
    expected = proxqn.LogisticRegression(**settings).fit(X, y)
    np.testing.assert_array_equal(model.coef_names_, expected.coef_names_)
    np.testing.assert_allclose(
        model.predict_proba(lazy.drop(columns="y")).compute(), expected.predict_proba(X), atol=1e-5
    )


def test_listed_columns_and_their_means_are_as_in_one_piece(client):
    rng = np.random.default_rng(0)
    amounts = rng.choice(["1", "0", "30", "NA"], 200, p=[0.6, 0.1, 0.1, 0.2])
    X = pd.DataFrame({"zip": rng.integers(3, size=200), "flag": rng.random(200) < 0.5, "amount": amounts})
    X["rain"] = rng.choice(["2 mm", "70 mm", ""], 200, p=[0.7, 0.1, 0.2])
    y = X.zip % 2 + X.flag + (amounts == "30") + (X.rain == "70 mm") + rng.normal(size=200)
    settings = {"missing": "fill", "categorical": [0, "flag"], "numeric": ["rain"], "tol": 1e-13}
    found = proxqn.ElasticNet(**settings).fit(dd.from_pandas(X, npartitions=4), y.to_numpy())
    expected = proxqn.ElasticNet(**settings).fit(X, y)
    np.testing.assert_array_equal(found.coef_names_, expected.coef_names_)
    np.testing.assert_allclose(found.predict(X), expected.predict(X), atol=1e-4)


@pytest.mark.parametrize("scoring", ["auc", "neg_brier_score"])
def test_scores_are_those_in_one_piece(client, scoring):
    (X, y), settings = problem(), {"cv": 2, "values": [0.1, 0.01], "tol": 1e-11, "scoring": scoring}
    found = proxqn.LogisticRegressionCV(**settings).fit(da.from_array(X, (UNEVEN, -1)), y)
    np.testing.assert_allclose(
        found.cv_scores_, proxqn.LogisticRegressionCV(**settings).fit(X, y).cv_scores_, rtol=1e-5
    )


def test_parquet_files_whose_partitions_dask_may_fuse(client, tmp_path):
    X, y = problem()
    frame, expected = (
        dd.from_pandas(pd.DataFrame(X).add_prefix("x"), npartitions=8),
        proxqn.LogisticRegression().fit(X, y),
    )
    frame.to_parquet(tmp_path / "features")
    frame.assign(y=dd.from_pandas(pd.Series(y), npartitions=8)).to_parquet(tmp_path / "both")
    features, both = dd.read_parquet(tmp_path / "features"), dd.read_parquet(tmp_path / "both")
    for lazy in (features, both.drop(columns="y")):
        assert_same_optimum(proxqn.LogisticRegression().fit(lazy, both.y), expected, X, y)


def held(client):
    """The client lets futures go on a thread of its own, which a task has to get past."""
    client.submit(int, key="passing").result()
    return set(client.futures) - {"passing"}


def test_bad_blocks_are_value_errors(client):
    X, y = problem()
    lazy, spoiled = da.from_array(X, (200, -1)), np.where(np.arange(400) == 399, np.nan, 1)
    before = held(client)
    for arguments, message in [
        ((lazy * spoiled[:, None], y), "NaN"),
        ((lazy, da.from_array(y * spoiled, 200)), "NaN"),
        ((lazy, da.from_array(y[1:], 200)), "399 rows, but X has 400"),
        ((lazy, 0 * y), "one class"),
        ((lazy, y, -y), "not negative"),
        ((lazy[:0], y[:0]), "no rows"),
        ((lazy[:, 0], y), "rows and columns"),
        ((dd.from_array(lazy[:, 0]), y), "rows and columns"),
        ((lazy, lazy.sum()), "for each row"),
        ((dd.from_pandas(pd.DataFrame({"word": [f"w{row}" for row in range(400)]})), y), "every row"),
    ]:
        with pytest.raises(ValueError, match=message):
            proxqn.LogisticRegression().fit(*arguments)
        assert not held(client) - before


def test_ctrl_c_ends_the_fit_and_frees_the_workers(client, monkeypatch, ctrl_c):
    X, y = problem()
    at_each_round(monkeypatch, lambda carrier: carrier.account["rounds"] == 6 and ctrl_c())
    before = held(client)
    with pytest.raises(KeyboardInterrupt) as caught:
        proxqn.LogisticRegression().fit(da.from_array(X, (200, -1)), y)
    assert caught.tb and not held(client) - before


def generated(blocks, rows, columns):
    random = da.random.default_rng(0)
    X = random.standard_normal((blocks * rows, columns), chunks=(rows, -1))
    return X, X[:, 0] - X[:, 1] + random.standard_normal(blocks * rows, chunks=rows) > 0


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
@pytest.mark.parametrize("moment", [3, 9])
def test_a_worker_that_is_killed_in_a_fit_is_made_up_for(client, monkeypatch, moment):
    client.wait_for_workers(2)
    X, y = client.persist(generated(6, 500, 20))
    wait([X, y])
    killed = []

    def kill(carrier):
        if carrier.account["rounds"] == moment:
            (holder, *_) = client.who_has(carrier.blocks[:1])[carrier.blocks[0].key]
            killed.append(client.run(os.getpid, workers=[holder])[holder])
            os.kill(killed[0], signal.SIGKILL)

    at_each_round(monkeypatch, kill)
    model, (X, y) = proxqn.LogisticRegression().fit(X, y), dask.compute(X, y)
    assert len(killed) == 1 and model.report_["cluster"]["rounds"] > moment + 1
    assert_same_optimum(model, proxqn.LogisticRegression().fit(X, y), X, y)


def test_the_clients_memory_does_not_grow_with_the_rows(client):
    def fit(rows):
        tracemalloc.start()
        report = proxqn.LogisticRegression().fit(*generated(4, rows, 4)).report_["cluster"]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak, (report["request_bytes"] + report["reply_bytes"]) / report["rounds"]

    client.wait_for_workers(2)
    (small_peak, small_bytes), (peak, round_bytes) = fit(1000), fit(1_000_000)
    # One byte for each row would be 4 MB.
    assert peak < small_peak + 2_000_000 and round_bytes < 2 * small_bytes < 2000


def test_data_larger_than_a_workers_memory_limit(tmp_path):
    limit = 600_000_000
    X, y = generated(40, 25_000, 100)
    assert X.nbytes > 1.3 * limit
    with cluster(memory_limit=limit, local_directory=tmp_path) as workers, Client(workers) as client:
        pids = client.run(os.getpid)
        model = proxqn.LogisticRegression(l1=0.01).fit(X, y)
        assert client.run(os.getpid) == pids
        X, y = dask.compute(X, y, scheduler="threads")
    assert_same_optimum(model, proxqn.LogisticRegression(l1=0.01).fit(X, y), X, y)


def test_offsets_groups_and_targets_run_on_a_cluster_and_cox_says_that_it_does_not(client):
    X, y = problem(proxqn.PoissonRegressor)
    Y, offset, lazy = np.c_[y, y[::-1]], X[:, 0] / 2, da.from_array(X, (UNEVEN, -1))
    options = {"group_l1": "20%", "feature_groups": np.arange(12) // 3, "tol": 1e-10}
    expected = proxqn.PoissonRegressor(**options).fit(X, Y, offset=offset)
    model = proxqn.PoissonRegressor(**options).fit(lazy, da.from_array(Y, (70, 1)), offset=da.from_array(offset, 90))
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-4)
    for own in offset, da.from_array(offset, 130):
        np.testing.assert_allclose(model.predict(lazy, offset=own).compute(), model.predict(X, offset=offset))
        assert model.score(lazy, Y, offset=own) == pytest.approx(model.score(X, Y, offset=offset))

    frame = dd.from_pandas(pd.DataFrame(X).add_prefix("x").assign(y=y, years=offset), npartitions=3)
    features, options = frame.drop(columns=["y", "years"]), {"loss": "tweedie", "points": 3, "cv": 2, "tol": 1e-10}
    model = proxqn.ElasticNetCV(**options).fit(features, frame.y, offset=frame.years)
    expected = proxqn.ElasticNetCV(**options).fit(X, y, offset=offset)
    np.testing.assert_allclose(model.cv_losses_, expected.cv_losses_, rtol=1e-4)
    np.testing.assert_allclose(
        model.predict(features, offset=frame.years).compute(), expected.predict(X, offset=offset), rtol=1e-3
    )
    with pytest.raises(ValueError, match="does not run on a cluster"):
        proxqn.CoxRegression().fit(lazy, np.c_[y + 1, y > 0])
