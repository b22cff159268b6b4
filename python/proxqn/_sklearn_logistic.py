"""scikit-learn's logistic regression."""

import copy
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn import linear_model
from sklearn.metrics import get_scorer
from sklearn.model_selection import check_cv
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from ._arrays import Array, Data, Floats, plain
from ._frames import take_each
from ._labels import Coding
from ._rows import LocalRows
from ._selection import knowing_classes
from ._sklearn_shared import Fits, part, routed, solve, validated
from ._warnings import warn_caller

#: The ratio of l1 that each older `penalty` stands for.
RATIOS = {"l1": 1.0, "l2": 0.0, None: 0.0}
#: The intercept of a class that has no weight. Its optimum is minus infinity.
ABSENT = -100.0


def _prepared(estimator: Any, X: Data, y: Data, sample_weight: Data) -> tuple[Data, Array, Floats | None]:
    """Sets `classes_`, and returns X, y and the weights with the classes' own in them."""
    X, y, weights = validated(estimator, X, y, sample_weight)
    check_classification_targets(y)
    if estimator.intercept_scaling != 1 and estimator.solver == "liblinear" and estimator.fit_intercept:
        raise ValueError("proxqn never penalises the intercept, so it cannot honour intercept_scaling; leave it at 1")
    if getattr(estimator, "multi_class", "auto") not in ("auto", "deprecated"):
        raise ValueError("proxqn cannot honour multi_class; leave it out, or use OneVsRestClassifier")
    estimator.classes_, places = np.unique(y, return_inverse=True)
    if len(estimator.classes_) < 2:
        raise ValueError(f"a fit needs samples of at least 2 classes, but the data contains only one class: {y[0]}")
    if weights is not None and len(np.unique(places[weights > 0])) < 2:
        raise ValueError("a fit needs 2 classes, but the rows with a weight above zero have only one class or none")
    if estimator.class_weight is None:
        return X, y, weights
    given = np.ones(len(y)) if weights is None else weights
    if estimator.class_weight == "balanced":
        totals = np.bincount(places, given)
        return X, y, given * (totals.mean() / np.where(totals > 0, totals, 1))[places]
    return X, y, given * compute_class_weight(estimator.class_weight, classes=estimator.classes_, y=y)[places]


def _fits(
    estimator: Any, X: Data, y: Array, weights: Data, ratio: float, Cs: Data, start: Floats | None = None
) -> Fits:
    """The fits under each C. A class that these rows lack has coefficients of 0, and a probability of next to 0."""
    rows, classes = LocalRows(X, y, weights), estimator.classes_
    present = rows.classes()
    alphas = 1 / plain(Cs) / (len(y) if weights is None else weights.sum())
    if len(present) == len(classes):
        return solve(estimator, rows, Coding(classes), ratio, alphas, start)
    places, outputs = np.searchsorted(classes, present), len(classes) if len(classes) > 2 else 1
    coefficients, intercepts = np.zeros((len(alphas), outputs, X.shape[1])), np.full((len(alphas), outputs), ABSENT)
    if len(present) == 1:
        intercepts[:, places if outputs > 1 else 0] = 0 if outputs > 1 else ABSENT * (1 - 2 * places)
        return Fits(coefficients, intercepts, np.zeros(len(alphas), np.int32), np.zeros(len(alphas)))
    fits = solve(estimator, rows, Coding(present), ratio, alphas, loss="multinomial")
    coefficients[:, places], intercepts[:, places] = fits.coefficients, fits.intercepts
    return Fits(coefficients, intercepts, fits.iterations, fits.gaps)


def _keep(estimator: Any, fits: Fits, point: int, dtype: Any) -> None:
    estimator.coef_, estimator.intercept_ = fits.coefficients[point].astype(dtype), fits.intercepts[point].astype(dtype)


class LogisticRegression(linear_model.LogisticRegression):  # type: ignore[misc]
    """scikit-learn's `LogisticRegression`, fitted by proxqn."""

    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Where the older `penalty` is "l1", "l2" or None, it takes the place of `l1_ratio`."""
        X, y, weights = _prepared(self, X, y, sample_weight)
        penalty, outputs = getattr(self, "penalty", "deprecated"), len(self.classes_) if len(self.classes_) > 2 else 1
        if penalty == "elasticnet" and self.l1_ratio is None:
            raise ValueError("l1_ratio must be specified when penalty is elasticnet")
        ratio = RATIOS.get(penalty, self.l1_ratio or 0.0)
        if self.l1_ratio and self.l1_ratio != ratio:
            warn_caller(f"Inconsistent values: penalty={penalty} with l1_ratio={self.l1_ratio}; the penalty counts")
        if penalty is None and self.C not in (1, np.inf):
            warn_caller("Setting penalty=None will ignore the C and l1_ratio parameters")
        last = getattr(self, "coef_", None) if self.warm_start else None
        start = plain(last).ravel() if last is not None and np.shape(last) == (outputs, X.shape[1]) else None
        fits = _fits(self, X, y, weights, ratio, [np.inf if penalty is None else self.C], start)
        _keep(self, fits, 0, X.dtype)
        self.n_iter_ = fits.iterations
        return self

    def __sklearn_tags__(self) -> Any:
        return _tagged(super().__sklearn_tags__())


def _tagged(tags: Any) -> Any:
    tags.array_api_support, tags.classifier_tags.multi_class = False, True
    return tags


class LogisticRegressionCV(linear_model.LogisticRegressionCV):  # type: ignore[misc]
    """scikit-learn's `LogisticRegressionCV`, fitted by proxqn."""

    # `use_legacy_attributes` changes their types.
    coefs_paths_: Any
    scores_: Any
    C_: Any
    l1_ratio_: Any

    def fit(self, X: Data, y: Data, sample_weight: Data = None, **params: Any) -> Self:
        """Fits under the C and the ratio with the best mean of the folds' scores."""
        X, y, weights = _prepared(self, X, y, sample_weight)
        (for_split, for_score), ratios = routed(self, sample_weight, params), self._ratios()
        self.Cs_ = np.logspace(-4, 4, self.Cs) if isinstance(self.Cs, Integral) else plain(self.Cs)
        scoring = "accuracy" if self.scoring in (None, "warn") else self.scoring
        scorer = knowing_classes(get_scorer(scoring), self.classes_)
        fold_model, scores, paths, iterations = copy.copy(self), [], [], []
        fold_model.__dict__.pop("feature_names_in_", None)
        for training, held_out in check_cv(self.cv, y, classifier=True).split(X, y, **for_split):
            given = take_each(for_score, held_out, len(y))
            for ratio in ratios:
                fits = _fits(self, X[training], y[training], part(weights, training), ratio, self.Cs_)
                for point in range(len(self.Cs_)):
                    _keep(fold_model, fits, point, X.dtype)
                    scores.append(scorer(fold_model, X[held_out], y[held_out], **given))
                both = [fits.coefficients, fits.intercepts[..., None]]
                paths.append(np.concatenate(both[: 1 + bool(self.fit_intercept)], axis=2))
                iterations.append(fits.iterations)
        shape = -1, len(ratios), len(self.Cs_)
        self.scores_, self.n_iter_ = np.reshape(scores, shape), np.reshape(iterations, shape)
        self.coefs_paths_ = np.reshape(paths, (*shape, *paths[0].shape[1:])).astype(X.dtype)
        self.l1_ratios_ = ratios
        self._choose(X, y, weights)
        if getattr(self, "use_legacy_attributes", True):
            self._use_legacy_attributes()
        return self

    def _lists_ratios(self) -> bool:
        is_listed = not (self.l1_ratios is None or isinstance(self.l1_ratios, str))
        return is_listed and getattr(self, "penalty", "deprecated") not in RATIOS

    def _ratios(self) -> Floats:
        penalty = getattr(self, "penalty", "deprecated")
        if penalty == "elasticnet" and not self._lists_ratios():
            raise ValueError("l1_ratios must be an array-like of numbers between 0 and 1 when penalty is elasticnet")
        return plain(self.l1_ratios if self._lists_ratios() else [RATIOS.get(penalty, 0.0)])

    def _choose(self, X: Data, y: Array, weights: Data) -> None:
        """With `refit` the folds choose together. Else each chooses for itself, and their choices are averaged."""
        scores = self.scores_.sum(axis=0, keepdims=True) if self.refit else self.scores_
        ratios, points = np.unravel_index(scores.reshape(len(scores), -1).argmax(axis=1), scores.shape[1:])
        self.C_, self.l1_ratio_ = float(self.Cs_[points].mean()), float(self.l1_ratios_[ratios].mean())
        if self.refit:
            _keep(self, _fits(self, X, y, weights, self.l1_ratio_, [self.C_]), 0, X.dtype)
            return
        mean = self.coefs_paths_[np.arange(len(scores)), ratios, points].mean(axis=0)
        self.coef_ = mean[:, : X.shape[1]]
        self.intercept_ = mean[:, -1] if self.fit_intercept else np.zeros(len(mean), X.dtype)

    def _use_legacy_attributes(self) -> None:
        """The older shapes: an entry for each class, and the ratios after the values of C if any were listed."""
        labels, listed = self.classes_[-len(self.coef_) :].tolist(), self._lists_ratios()

        def older(array: Array) -> Array:
            return array.swapaxes(1, 2) if listed else array[:, 0]

        self.coefs_paths_ = {label: older(self.coefs_paths_[:, :, :, own]) for own, label in enumerate(labels)}
        self.scores_, self.n_iter_ = dict.fromkeys(labels, older(self.scores_)), older(self.n_iter_)[None]
        ratio = self.l1_ratio_ if listed or not self.refit else None
        self.C_, self.l1_ratio_ = np.full(len(labels), self.C_), np.full(len(labels), ratio)
        self.l1_ratios_ = self.l1_ratios_ if listed else np.array([None])

    def __sklearn_tags__(self) -> Any:
        return _tagged(super().__sklearn_tags__())
