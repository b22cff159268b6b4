"""Estimators of classes."""

from dataclasses import dataclass, replace

from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score

from ._arrays import Data
from ._estimator import Estimator, Penalised
from ._labels import ClassWeight, Coding
from ._rows import Rows
from ._selection import CrossValidated


@dataclass(kw_only=True, eq=False, repr=False)
class Classifier(ClassifierMixin, Estimator):  # type: ignore[misc]
    class_weight: ClassWeight = None

    _own_parameters = """
    class_weight : dict or "balanced", optional
        What multiplies the weights of each class's rows. "balanced" gives each class the same weight in all.
    """

    def _coding(self, rows: Rows) -> Coding:
        return rows.coding(self.class_weight)

    def decision_function(self, X: Data, *, offset: Data = None) -> Data:
        """The margin of the second class, or above two classes of each."""
        return self._predict(X, offset, "margins")

    def predict(self, X: Data, *, offset: Data = None) -> Data:
        """The class with the largest margin."""
        return self._predict(X, offset, "classes")

    def score(self, X: Data, y: Data, sample_weight: Data = None, *, offset: Data = None) -> float:
        """The share of labels that are predicted rightly."""
        predictions, y, weights = self._beside(X, offset, "classes", y, sample_weight)
        return float(accuracy_score(y, predictions, sample_weight=weights))


class Probabilistic(Classifier):
    def predict_proba(self, X: Data, *, offset: Data = None) -> Data:
        """The probability of each of `classes_`."""
        return self._predict(X, offset, "probabilities")

    def predict_log_proba(self, X: Data, *, offset: Data = None) -> Data:
        """Its logarithm, which keeps its digits where the probability is 0 in f64."""
        return self._predict(X, offset, "log_probabilities")


@dataclass(kw_only=True, eq=False, repr=False)
class LogisticRegression(Probabilistic, Penalised):
    """Logistic regression under an elastic net. It is multinomial above two classes."""

    _loss = None


@dataclass(kw_only=True, eq=False, repr=False)
class LogisticRegressionCV(Probabilistic, CrossValidated):
    """`LogisticRegression`, with its penalty chosen by cross-validation.

    It also sets `l1_`, `l2_` and the score `cv_baseline_` of a model without features. For each of `l1s_` and `l2s_`
    it has the `cv_losses_` with their `cv_standard_errors_`, the `cv_scores_` with their `cv_score_errors_`, and
    a row of the sparse `coef_path_`. `best_index_` is the chosen one.
    """

    _loss = None


@dataclass(kw_only=True, eq=False, repr=False)
class LinearSVC(Classifier, Penalised):
    """The squared hinge loss under an elastic net.

    Above two classes each is fitted against the rest, and `gap_` and `report_` are the worst fit's.
    """

    _loss = "squared-hinge"

    def _tasks(self, coding: Coding) -> list[Coding]:
        classes = 0 if coding.classes is None else len(coding.classes)
        if classes > 2 and isinstance(self.feature_groups, str) and self.feature_groups == "outputs":
            raise ValueError(
                'LinearSVC fits each class by itself, so it has no groups over "outputs"; use LogisticRegression'
            )
        return [replace(coding, positive=place) for place in range(classes)] if classes > 2 else [coding]
