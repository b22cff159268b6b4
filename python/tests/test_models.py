"""Offsets, groups, several targets and Cox's model."""

import json
import pickle

import numpy as np
import pandas as pd
import proxqn
import pytest
from sklearn import linear_model
from sklearn.metrics import d2_tweedie_score, mean_poisson_deviance
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.utils.estimator_checks import check_estimator
from support import BACKENDS, PENALISED, command, objective, problem, raw_frame, spells


@pytest.mark.parametrize("kind", PENALISED)
def test_an_offset_is_a_column_whose_coefficient_is_one(kind, tmp_path):
    X, y = problem(kind)
    offset, tight = X[:, 0] - 0.5, {"l2": 1e-2, "tol": 1e-13, "penalty_factors": np.arange(12) > 0}
    free, model = kind(**tight).fit(X, y), kind(**tight).fit(X, y, offset=offset)
    np.testing.assert_allclose(model.coef_ + (np.arange(12) == 0), free.coef_, atol=1e-5)
    model.save(tmp_path / "model.json")
    for each in model, proxqn.load(tmp_path / "model.json"):
        np.testing.assert_allclose(each.predict(X, offset=offset), free.predict(X), rtol=1e-4, atol=1e-4)
        assert each.score(X, y, offset=offset) == pytest.approx(free.score(X, y), abs=1e-5)
        with pytest.raises(ValueError, match="trained with offsets"):
            each.predict(X)
    for wrong, told in [(offset[1:], "shape"), (offset * np.nan, "row 0")]:
        with pytest.raises(ValueError, match=told):
            model.predict(X, offset=wrong)
        with pytest.raises(ValueError, match=told):
            kind().fit(X, y, offset=wrong)
    with pytest.raises(ValueError, match="without offsets"):
        free.predict(X, offset=offset)


def test_a_row_without_exposure_or_claim_is_absent():
    X, y = problem(proxqn.PoissonRegressor)
    is_absent = (y == 0) & (np.arange(len(y)) % 2 == 0)
    offset, rest = np.where(is_absent, -np.inf, 0.3), (X[~is_absent], y[~is_absent])
    model, expected = (
        proxqn.PoissonRegressor().fit(X, y, offset=offset),
        proxqn.PoissonRegressor().fit(*rest, offset=0.3),
    )
    assert model.report_["objective"] == pytest.approx(expected.report_["objective"], rel=1e-6)
    assert model.score(X, y, offset=offset) == pytest.approx(expected.score(*rest, offset=0.3), rel=1e-3)


@pytest.mark.parametrize("power", [1.3, 2])
def test_gamma_and_tweedie_agree_with_scikit_learn(power):
    kind, own = (proxqn.GammaRegressor, {}) if power == 2 else (proxqn.TweedieRegressor, {"power": power})
    X, y = problem(kind)
    model = kind(l2=0.1, tol=1e-12, **own).fit(X, y)
    theirs = linear_model.TweedieRegressor(power=power, alpha=0.1, tol=1e-10, solver="newton-cholesky").fit(X, y)
    np.testing.assert_allclose(model.coef_, theirs.coef_, atol=1e-5)
    assert model.score(X, y) == pytest.approx(d2_tweedie_score(y, theirs.predict(X), power=power), abs=1e-5)


def test_the_negative_binomial_score_is_the_share_of_its_deviance():
    X, y = problem(proxqn.NegativeBinomialRegressor)
    model, null = (proxqn.NegativeBinomialRegressor(theta=0.4, l1=l1, tol=1e-12).fit(X, y) for l1 in (0, 100))
    assert model.score(X, y) == pytest.approx(1 - objective(model, X, y) / objective(null, X, y))


@pytest.mark.parametrize("scoring", [None, "neg_mean_poisson_deviance"])
def test_folds_score_with_their_offsets(scoring):
    X, y = problem(proxqn.PoissonRegressor)
    offset, options = X[:, 1], {"loss": "poisson", "values": [0.05, 0.01], "cv": KFold(2), "tol": 1e-10}
    model, deviances = proxqn.ElasticNetCV(scoring=scoring, **options).fit(X, y, offset=offset), []
    for training, held_out in KFold(2).split(X):
        fit = proxqn.PoissonRegressor(l1=0.05, tol=1e-10).fit(X[training], y[training], offset=offset[training])
        deviances.append(mean_poisson_deviance(y[held_out], fit.predict(X[held_out], offset=offset[held_out])))
    assert model.cv_scores_[0] == pytest.approx(np.mean(deviances) * (-1 if scoring else 0.5), rel=1e-4)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("targets", [2, 5])
def test_several_targets_agree_with_scikit_learn(targets, backend, tmp_path):
    X, y = problem(proxqn.ElasticNet)
    Y = y[:, None] * np.linspace(-1, 2, targets) + X[:, 3 : 3 + targets]
    for theirs, own in [
        (linear_model.Lasso(0.05, tol=1e-12), {"l1": 0.05}),
        (linear_model.MultiTaskLasso(0.1, tol=1e-12), {"group_l1": 0.1 / targets**0.5, "feature_groups": "outputs"}),
    ]:
        model = proxqn.ElasticNet(tol=1e-12, backend=backend, warm_start=True, **own).fit(X, Y).fit(X, Y)
        np.testing.assert_allclose(model.coef_, theirs.fit(X, Y).coef_, atol=1e-5)
        model.save(tmp_path / "model.json")
        np.testing.assert_allclose(proxqn.load(tmp_path / "model.json").predict(X), theirs.predict(X), atol=1e-4)
        assert model.score(X, Y) == pytest.approx(theirs.score(X, Y), abs=1e-5)


def test_a_column_is_in_or_out_as_a_whole_however_its_group_is_named():
    frame, labels = raw_frame()
    models = [
        proxqn.LogisticRegression(group_l1="2%", feature_groups=groups, missing="fill", tol=1e-12).fit(frame, labels)
        for groups in ("columns", list(frame), ["s", *"cccccc", 0, 1.5, 1.5])
    ]
    columns = np.array([name.partition("=")[0] for name in models[0].coef_names_])
    assert (models[0].coef_[0, columns == "city"] != 0).all() and not models[0].coef_[0, columns == "soil"].any()
    np.testing.assert_allclose([model.coef_ for model in models[1:]], [models[0].coef_] * 2, atol=1e-6)
    chosen = proxqn.LogisticRegressionCV(vary="group-l1", feature_groups="columns", missing="fill", points=6)
    assert chosen.fit(frame, labels).group_l1s_[0] == pytest.approx(50 * models[0].report_["group_l1"])
    assert chosen.group_l1_ == chosen.report_["group_l1"] and chosen.plot_cv().get_xlabel() == "group_l1"
    with pytest.raises(ValueError, match="3"):
        proxqn.LogisticRegression(group_l1=0.1, feature_groups=[1, 2, 3], missing="fill").fit(frame, labels)


def test_cox_takes_every_form_of_y_and_its_curves_are_breslows():
    X, y, _ = spells()
    records = np.rec.fromarrays([y[:, 2] == 1, y[:, 1]], names="event,time")
    forms = y[:, 1:], records, pd.DataFrame({"t": y[:, 1], "e": y[:, 2] == 1}), y * [0, 1, 1]
    models = [proxqn.CoxRegression(ties="breslow").fit(X, form) for form in forms]
    assert all(model.report_["objective"] == pytest.approx(models[0].report_["objective"]) for model in models)
    risks, (_, stop, event) = np.exp(models[0].predict(X)), y.T
    hazard = sum(1 / risks[stop >= time].sum() for time in stop[(event == 1) & (stop <= 4)])
    np.testing.assert_allclose(models[0].predict_survival(X, [0, 4]), np.exp(-np.outer(risks, [0, hazard])), rtol=1e-9)
    is_pair = (event[:, None] == 1) & ((stop[:, None] < stop) | ((stop[:, None] == stop) & (event == 0)))
    assert models[0].score(X, records) == pytest.approx((1 + np.sign(risks[:, None] - risks)[is_pair].mean()) / 2)
    for wrong, told in [
        (y[:, 1], "columns time and event"),
        (y[:, ::-1], r"row \d+ .* has the event"),
        (y * [1, 1, 0], "no row has an event"),
    ]:
        with pytest.raises(ValueError, match=told):
            proxqn.CoxRegression().fit(X, wrong)


def test_a_cox_model_from_either_side_predicts_in_the_other(tmp_path):
    X, y, strata = spells()
    frame = pd.DataFrame(X).add_prefix("x")
    frame.assign(start=y[:, 0], stop=y[:, 1], event=y[:, 2], ward=strata).to_csv(tmp_path / "t.csv", index=False)
    columns = "--label stop --start-column start --event-column event --strata-column ward".split()
    command(
        "train", tmp_path / "t.csv", "--loss", "cox", *columns, "--tol", "1e-12", "--model", tmp_path / "theirs.json"
    )
    model = proxqn.CoxRegression(tol=1e-12).fit(frame, y, strata=strata)
    curves = pickle.loads(pickle.dumps(model)).predict_survival(frame, [2, 5], strata=strata)
    loaded, table = proxqn.load(tmp_path / "theirs.json"), pd.read_csv(tmp_path / "t.csv")
    np.testing.assert_allclose(loaded.predict_survival(table, [2, 5]), curves, atol=1e-5)
    assert loaded.score(table, y) == pytest.approx(model.score(frame, y, strata=strata))
    assert json.loads(command("predict", tmp_path / "theirs.json", tmp_path / "t.csv", "--json").stdout)[
        "concordance"
    ] == pytest.approx(loaded.score(table, y))

    model.save(tmp_path / "ours.json")
    frame.assign(ward=strata).to_csv(tmp_path / "new.csv", index=False)
    text = command(
        "predict",
        tmp_path / "ours.json",
        tmp_path / "new.csv",
        "--strata-column",
        "ward",
        "--times",
        "2,5",
        "--output",
        "-",
    ).stdout
    np.testing.assert_allclose(np.loadtxt(text.splitlines(), delimiter=","), curves, atol=1e-9)
    for wrong, told in [(None, "strata"), (["moon"] * len(X), "'moon' was not in the training data")]:
        with pytest.raises(ValueError, match=told):
            model.predict_survival(frame, [2], strata=wrong)


def test_cox_has_paths_and_folds():
    X, y, strata = spells()
    path = proxqn.path(X, y, loss="cox", strata=strata, points=5)
    model = proxqn.CoxRegressionCV(points=5, scoring="concordance").fit(X, y, strata=strata)
    np.testing.assert_allclose(model.path_.objective, path.objective, rtol=1e-6)
    assert path.gap.max() <= 1e-6 and model.cv_baseline_ == 0.5 and model.cv_scores_.max() > 0.6
    scored = proxqn.CoxRegressionCV(points=5, scoring=lambda fold, X, y: fold.score(X, y)).fit(X, y, strata=strata)
    np.testing.assert_allclose(scored.cv_scores_, model.cv_scores_, atol=1e-3)
    with pytest.raises(ValueError, match="pass them as strata"):
        model.score(X, y)
    assert model.predict_survival(X, [3], strata=strata).shape == (len(X), 1)
    assert GridSearchCV(proxqn.CoxRegression(), {"l1": [10, 0.01]}).fit(X, y).best_params_ == {"l1": 0.01}


def with_events(y):
    return None if y is None else np.column_stack([np.asarray(y, float), np.ones(len(np.asarray(y)))])


class Uncensored(proxqn.CoxRegression):
    """scikit-learn's checks give one label for each row."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, with_events(y), sample_weight)

    def score(self, X, y):
        return super().score(X, with_events(y))


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks_pass_for_cox():
    # Under Efron's rule a weight of 2 is not two tied rows.
    results = check_estimator(Uncensored(ties="breslow"), on_fail=None, on_skip=None)
    assert [(each["check_name"], each["exception"]) for each in results if each["status"] == "failed"] == []
