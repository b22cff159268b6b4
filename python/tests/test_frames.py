"""Frames as they come: text, categories, booleans and gaps, from pandas, polars and pyarrow."""

import re
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import proxqn
import pyarrow as pa
import pytest
from support import problem, raw_frame

matplotlib.use("agg")
LIBRARIES = [
    lambda X: X,
    lambda X: X.astype(object),
    pd.DataFrame.convert_dtypes,
    lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
    pl.from_pandas,
    pa.Table.from_pandas,
]
NAMES = [
    "size",
    "city=",
    *(f"city={city}" for city in ["Bern", "Köln", "Lima", "Oslo", "Rome"]),
    "pruned",
    "soil=clay",
    "soil=sand",
]


def by_hand(X):
    filled = X.fillna({"size": X["size"].mean(), "city": ""})
    return pd.get_dummies(filled, prefix_sep="=", dtype=float)[NAMES].to_numpy(float)


@pytest.mark.parametrize("convert", LIBRARIES)
def test_every_library_gives_the_model_of_the_frame_encoded_by_hand(convert):
    X, y = raw_frame()
    model = proxqn.LogisticRegression(missing="fill", tol=1e-12).fit(convert(X), y)
    expected = proxqn.LogisticRegression(tol=1e-12).fit(by_hand(X), y)
    assert (model.coef_names_.tolist(), model.feature_names_in_.tolist()) == (NAMES, list(X.columns))
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-5)
    np.testing.assert_allclose(
        model.predict_proba(convert(X.iloc[:, ::-1])), expected.predict_proba(by_hand(X)), atol=1e-5
    )
    np.testing.assert_allclose(model.predict_proba(by_hand(X)), model.predict_proba(X), atol=1e-12)


def test_dropped_rows_are_absent_from_the_fit_the_folds_and_the_score():
    X, y = raw_frame()
    y[7] = None
    is_whole, settings = X.notna().all(axis=1), {"points": 5, "tol": 1e-11}
    kept = is_whole & y.notna()
    with pytest.warns(UserWarning, match=f"dropped {(~kept).sum()} of 300 rows"):
        model = proxqn.LogisticRegressionCV(missing="drop", **settings).fit(X, y)
    expected = proxqn.LogisticRegressionCV(**settings).fit(X[kept], y[kept])
    np.testing.assert_allclose(model.cv_losses_, expected.cv_losses_, rtol=1e-6)
    with pytest.warns(UserWarning, match="dropped"):
        assert model.score(X, y) == expected.score(X[kept], y[kept])
        np.testing.assert_array_equal(pd.isna(model.predict(X)), ~is_whole)


def test_frames_that_scikit_learn_takes_as_numbers_stay_numbers():
    X, y = problem(columns=4)
    X = np.round(3 * X)
    frame = pd.DataFrame(X).add_prefix("x").astype({"x0": "category", "x1": str, "x2": object})
    np.testing.assert_array_equal(*(proxqn.LogisticRegression().fit(each, y).coef_ for each in (frame, X)))
    declared = proxqn.LogisticRegression(categorical=["x0"]).fit(frame, y)
    assert "x0=-1" in declared.coef_names_ and declared.score(frame, y) > 0.6


def test_gaps_in_an_array_are_filled_if_asked():
    X, y = problem()
    X[::7, 1] = np.nan
    filled = np.where(np.isnan(X), np.nanmean(X, axis=0), X)
    found = proxqn.LogisticRegression(missing="fill").fit(X, y).decision_function(X)
    np.testing.assert_allclose(found, proxqn.LogisticRegression().fit(filled, y).decision_function(filled), atol=1e-9)


def test_one_error_has_every_problem_and_what_settles_them():
    X, y = raw_frame()
    X = X.assign(
        id=np.arange(300) * 3, day=pd.date_range("2020", periods=300), rain=[f"{row} mm" for row in range(300)]
    )
    with pytest.raises(ValueError) as caught:
        proxqn.LogisticRegression().fit(X, y)
    message = str(caught.value)
    assert message.endswith("drop the columns ['id', 'day'] and set numeric=['rain'] and set missing=\"fill\"")
    assert all(f'"{name}"' in message for name in ["id", "day", "rain", "size", "city"]) and "--" not in message
    model = proxqn.LogisticRegression(missing="fill", numeric=["rain"]).fit(X.drop(columns=["id", "day"]), y)
    assert model.coef_names_[-1] == "rain"
    with pytest.raises(ValueError, match='"size".*missing="fill"'):
        proxqn.LogisticRegression().fit(X[["size"]], y)
    with pytest.raises(ValueError, match="neither numbers nor text"):
        proxqn.LogisticRegression().fit(pd.DataFrame({"x": [[1], [2]]}), [0, 1])


def test_new_data_is_matched_by_name():
    X, y = raw_frame()
    model = proxqn.LogisticRegression(missing="fill").fit(X, y)
    with pytest.warns(UserWarning, match='has not seen "Kyiv"'):
        model.predict(X.assign(city="Kyiv"))
    with pytest.raises(ValueError, match='needs column "city"'):
        model.predict(X.drop(columns="city"))


def test_many_levels_stay_sparse():
    words = np.random.default_rng(0).integers(100_000, size=200_000)
    model = proxqn.ElasticNet(l1="50%").fit(pd.DataFrame({"word": [f"w{word}" for word in words]}), words % 2)
    # Dense, the matrix would take over 100 GB.
    assert len(model.coef_) == len(set(words))


def test_the_coefficients_are_a_table_and_the_search_is_drawn():
    X, y = raw_frame()
    model = proxqn.LogisticRegressionCV(missing="fill", points=8, l1_ratio=[0.5, 1], rule="1se").fit(X, y)
    table = model.coef_table()["coefficient"]
    assert table["size"] == model.coef_[0, 0] and table.iloc[0] == model.intercept_[0] and len(table) < len(NAMES)
    assert table.iloc[1:].abs().is_monotonic_decreasing and len(model.coef_table(zeros=True)) == 1 + len(NAMES)
    sweep = slice(model.best_index_ // 8 * 8, model.best_index_ // 8 * 8 + 8)
    np.testing.assert_array_equal(model.plot_cv().lines[0].get_ydata(), model.cv_losses_[sweep])
    lines = {line.get_label(): line.get_ydata() for line in model.plot_path().lines}
    np.testing.assert_array_equal(lines["size"], model.coef_path_.toarray()[sweep, 0])
    many = proxqn.LogisticRegression(missing="fill").fit(X.drop(columns="soil"), X.city.fillna("Oslo"))
    assert many.coef_table().columns.tolist() == many.classes_.tolist()


@pytest.mark.parametrize(("page", "saved"), [("python-tutorial.md", "scab.json"), ("models.md", "frequency.json")])
def test_the_tutorial_prints_what_it_says(page, saved, tmp_path, monkeypatch, capsys):
    docs, names, checked = Path(__file__).parents[2] / "docs", {}, 0
    for name in ("orchard.csv", "new_trees.csv"):
        (tmp_path / name).write_bytes((docs / "tutorial" / name).read_bytes())
    monkeypatch.chdir(tmp_path)
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", (docs / page).read_text(), re.DOTALL):
        if kind == "python":
            exec(block, names)
            printed = capsys.readouterr().out
        # An ellipsis stands for what may differ from run to run.
        for piece in re.split("[…\n]", block) if kind == "text" else ():
            assert piece in printed
            checked += bool(piece)
    assert checked > 8 and (tmp_path / saved).exists()


def test_an_array_with_a_categorical_column_predicts():
    X = np.c_[np.arange(90) % 3, np.random.default_rng(0).normal(size=90)]
    y = 2.0 * (X[:, 0] == 1) + X[:, 1]
    model = proxqn.ElasticNet(l2=1e-9, categorical=[0], tol=1e-10).fit(X, y)
    np.testing.assert_allclose(model.predict(X), y, atol=1e-4)


def test_no_name_of_a_column_is_taken_for_the_label():
    X = pd.DataFrame({"-1": np.arange(40.0), "label": ["a", "b"] * 20})
    assert proxqn.ElasticNet().fit(X, np.arange(40.0)).coef_names_.tolist() == ["-1", "label=a", "label=b"]


def test_whole_labels_with_gaps_stay_whole():
    X, y = np.arange(40.0)[:, None], np.array([None, *[0, 1, 1] * 13])
    with pytest.warns(UserWarning, match="dropped 1 of 40"):
        assert proxqn.LogisticRegression(missing="drop").fit(X, y).classes_.dtype.kind == "i"


def test_assigned_coefficients_predict_without_a_fit():
    model = proxqn.ElasticNet()
    model.coef_, model.intercept_ = np.array([2.0, -1.0]), 0.5
    np.testing.assert_array_equal(model.predict(np.eye(2)), [2.5, -0.5])
