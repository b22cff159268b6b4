"""The command that comes with the package, and the files that the two share."""

import gzip
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import proxqn
import pytest
from sklearn.datasets import dump_svmlight_file, load_svmlight_file
from support import BACKENDS, PENALISED, command, problem, raw_frame

FIXTURES = Path(__file__).parents[2] / "tests" / "fixtures"


def predictions(model, data):
    output = model.with_suffix(".txt")
    done = command("predict", model, data, "--output", output)
    assert done.returncode == 0, done.stderr
    return output.read_text().split()


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_commands_model_opens_as_an_estimator(tmp_path, backend):
    X, y = problem()
    data, saved, again = (tmp_path / name for name in ("data.svm", "model.json", "again.json"))
    dump_svmlight_file(X, 2 * y - 1, str(data), zero_based=False)
    done = command("train", data, "--model", saved, "--json", "--backend", backend)
    assert (done.returncode, json.loads(done.stdout)["backend"]) == (0, backend)
    model = proxqn.load(saved)
    assert model.predict(X).astype(str).tolist() == predictions(saved, data)
    model.save(again)
    assert again.read_bytes() == saved.read_bytes()


def test_booleans_stay_booleans(tmp_path):
    X, y = problem()
    X, saved, data = pd.DataFrame({"format": X[:, 0], "flag": X[:, 1] > 0}), tmp_path / "m.json", tmp_path / "d.csv"
    model = proxqn.LogisticRegression().fit(X, y > 0)
    model.save(saved)
    X.to_csv(data, index=False)
    assert proxqn.load(saved).predict(X).tolist() == model.predict(X).tolist()
    assert predictions(saved, data) == model.predict(X).astype(str).tolist()


@pytest.mark.parametrize("spelling", [("false", "true"), ("FALSE", "TRUE"), ("False", "True")])
def test_a_files_truths_are_booleans_and_pythons_strings_stay_strings(tmp_path, spelling):
    (X, y), saved, data = problem(), tmp_path / "model.json", tmp_path / "data.csv"
    X, words = pd.DataFrame(X).add_prefix("x"), np.array(spelling)[y]
    X.assign(label=words).to_csv(data, index=False)
    assert command("train", data, "--model", saved).returncode == 0
    assert proxqn.load(saved).classes_.tolist() == [False, True]
    assert np.mean(proxqn.load(saved).predict(X) == pd.read_csv(data).label) > 0.6
    for missing in ("error", "fill"):
        proxqn.LogisticRegression(missing=missing).fit(X, words).save(saved)
        assert proxqn.load(saved).classes_.tolist() == list(spelling)


@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, pd.DataFrame.to_parquet])
def test_the_command_and_python_make_the_same_model_of_a_raw_table(tmp_path, write):
    (X, y), ours, theirs, data = raw_frame(), *(tmp_path / name for name in ("ours", "theirs", "data"))
    write(X.assign(state=y).set_axis(X.index[::-1] ** 2), data)
    model = proxqn.LogisticRegression(missing="fill").fit(X, y)
    model.save(ours)
    assert command("train", data, "--label", "state", "--missing", "fill", "--model", theirs).returncode == 0
    loaded = proxqn.load(theirs)
    np.testing.assert_array_equal(loaded.coef_, model.coef_)
    assert predictions(ours, data) == model.predict(X).tolist() == loaded.predict(X.iloc[:, ::-1]).tolist()

    whole = X.dropna()
    one_hot = pd.get_dummies(whole, prefix_sep="=").reindex(columns=loaded.feature_names_in_, fill_value=0)
    np.testing.assert_allclose(loaded.decision_function(one_hot), model.decision_function(whole), atol=1e-12)


def test_the_command_is_told_where_indices_start_or_says_that_it_guessed(tmp_path):
    X, y = problem()
    X[:, 0], saved, data = 0, tmp_path / "model.json", tmp_path / "data.svm"
    dump_svmlight_file(X, y, str(data), zero_based=True)
    model = proxqn.LogisticRegression().fit(X, y)
    model.save(saved)
    assert "index 1 was taken for its first column" in command("predict", saved, data).stderr
    model.save(saved, index_base=0)
    assert "warning" not in command("predict", saved, data).stderr
    assert predictions(saved, data) == model.predict(X).astype(str).tolist()


def test_the_reader_refuses_a_table(tmp_path):
    (tmp_path / "data.csv").write_text("label,x\n0,1.5\n1,2.5\n")
    with pytest.raises(ValueError, match="not LIBSVM text"):
        proxqn.read_libsvm(tmp_path / "data.csv")


def test_the_command_keeps_its_exit_status_and_starts_without_scikit_learn():
    assert (command("train", "absent.svm").returncode, command("--version").stdout.split()[1]) == (
        2,
        proxqn.__version__,
    )
    script = "import sys, proxqn.__main__, proxqn._worker, proxqn._prediction; print('sklearn' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


@pytest.mark.parametrize(("kind", "classes"), [(kind, 2) for kind in PENALISED] + [(proxqn.LogisticRegression, 3)])
def test_a_saved_estimator_reads_back_exactly_and_the_command_matches_its_columns_by_name(tmp_path, kind, classes):
    X, y = problem(kind, classes=classes)
    X, y = pd.DataFrame(X).add_prefix("x"), pd.Series(np.array(["a", "b", "c"])[y] if y.dtype == int else y, name="out")
    model, saved, data = kind(l1=0.02).fit(X, y), tmp_path / "model.json", tmp_path / "data.csv"
    model.save(saved)
    loaded = proxqn.load(saved)
    assert type(loaded) is kind
    np.testing.assert_array_equal(loaded.feature_names_in_, X.columns)
    np.testing.assert_array_equal(loaded.predict(X), model.predict(X))

    X.assign(out=y).iloc[:, ::-1].to_csv(data, index=False)
    if hasattr(model, "classes_"):
        assert predictions(saved, data) == model.predict(X).tolist()
    else:
        np.testing.assert_allclose(np.array(predictions(saved, data), float), model.predict(X))
    assert "needs the means" in command("predict", saved, data, "--missing", "fill").stderr


@pytest.mark.parametrize("fixture", sorted(FIXTURES.glob("version-*.json")))
def test_every_released_format_opens_and_is_saved_whole(tmp_path, fixture):
    proxqn.load(fixture).save(tmp_path / "model.json")
    assert json.loads((tmp_path / "model.json").read_text()) == json.loads(fixture.read_text())


def test_files_that_cannot_be_read_or_written_are_errors(tmp_path):
    X, y = problem(classes=3)
    (tmp_path / "broken").write_text("1 1:2\n0 2:x\n")
    for read, message in [(proxqn.load, "not a whole proxqn model"), (proxqn.read_libsvm, "line 2")]:
        with pytest.raises(FileNotFoundError):
            read(tmp_path / "absent")
        with pytest.raises(ValueError, match=message):
            read(tmp_path / "broken")
    with pytest.raises(FileNotFoundError):
        proxqn.LogisticRegression().fit(X, y).save(tmp_path / "absent" / "model.json")
    with pytest.raises(ValueError, match="pickle"):
        proxqn.LinearSVC().fit(X, y).save(tmp_path / "model.json")


@pytest.mark.parametrize("index_base", [0, 1])
def test_the_reader_agrees_with_scikit_learns(tmp_path, index_base):
    X, y = problem(proxqn.ElasticNet)
    with gzip.open(tmp_path / "data.gz", "wb") as file:
        dump_svmlight_file(X, y, file, zero_based=index_base == 0)
    for ours, theirs in [({}, {}), ({"n_features": 20, "index_base": 0}, {"n_features": 20, "zero_based": True})]:
        found, expected = (
            proxqn.read_libsvm(tmp_path / "data.gz", **ours),
            load_svmlight_file(tmp_path / "data.gz", **theirs),
        )
        np.testing.assert_array_equal(found[0].toarray(), expected[0].toarray())
        np.testing.assert_array_equal(found[1], expected[1])
    with pytest.raises(ValueError, match="at least 12"):
        proxqn.read_libsvm(tmp_path / "data.gz", n_features=5)


def test_the_reader_keeps_labels_that_are_words(tmp_path):
    (tmp_path / "data").write_text("spam 1:1\nham 2:1\nspam 3:1\n")
    assert proxqn.read_libsvm(tmp_path / "data")[1].tolist() == ["spam", "ham", "spam"]
