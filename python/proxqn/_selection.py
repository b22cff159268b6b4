"""Estimators that choose their penalty by cross-validation."""

import copy
import inspect
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from ._arrays import Array, Data, Floats, Layout
from ._estimator import Estimator, Fit
from ._frames import take_each
from ._labels import Coding
from ._rows import Rows, Validation
from ._sweeps import PathResult, check_ends
from ._views import plot_curve

#: The scores that the solver computes itself.
CRITERIA = ("loss", "auc", "accuracy", "concordance")


@dataclass(kw_only=True, eq=False, repr=False)
class CrossValidated(Estimator):
    """An estimator that chooses its penalty along a path."""

    cv: Any = None
    points: int = 100
    least_l1: float | str | None = None
    vary: Literal["l1", "l2", "group-l1"] = "l1"
    l1: float | str | None = None
    l1_ratio: float | ArrayLike | None = None
    values: ArrayLike | None = None
    scoring: Any = None
    rule: Literal["least", "1se"] = "least"

    # Under metadata routing it is the splitter that asks for groups.
    __metadata_request__fit = {"groups": False}

    _own_parameters = """
    cv : int, splitter or iterable, optional
        As in scikit-learn: by default 5 folds, stratified for classes.
    points : int, default=100
        The penalties to try. They fall in equal ratios from one that leaves no coefficient, or under `l2` hardly any.
    least_l1 : float or str, optional
        The last `l1`: by default "0.01%" of the first, or "1%" unless there are more rows than columns.
    vary : {"l1", "l2", "group-l1"}, default="l1"
        The penalty to vary. Under "l2" and "group-l1" that penalty's own parameter gives the last value.
    l1 : float or str, optional
        While another penalty varies, a weight of ‖x‖₁ that stays as it is.
    l1_ratio : float or list of float, optional
        Vary α with `l1` = Rα and `l2` = (1 − R)α, at each of these ratios R.
    values : list of float, optional
        The values of the varied penalty or of α, in place of the grid.
    scoring : str or callable, optional
        "loss", which is the default, "auc", "accuracy", or any scorer of scikit-learn's. Rows count by their weights.
    rule : {"least", "1se"}, default="least"
        Choose the best score, or the largest penalty within one standard error of it.
    """

    def fit(
        self, X: Data, y: Data, sample_weight: Data = None, groups: Data = None, *, offset: Data = None, **metadata: Any
    ) -> Self:
        """Fits to all rows under the penalty that the folds choose.

        `groups` go to the splitter, and `sample_weight` to the scorer too. Under scikit-learn's metadata routing,
        each of the two gets what it has asked for.
        """
        return self._fit(X, y, sample_weight, offset, **self._routed(sample_weight, groups, metadata))

    def _routed(self, sample_weight: Data, groups: Data, metadata: dict[str, Any]) -> dict[str, Any]:
        """What goes to the splitter, and what to the scorer."""
        given = {
            name: each for name, each in {"sample_weight": sample_weight, "groups": groups}.items() if each is not None
        }
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **given, **metadata)
            for_split = dict(routed.splitter.split)
            for_score = dict(routed.scorer.score) if self._scorer() else None
        elif metadata:
            raise ValueError(f"fit takes {list(metadata)} only after sklearn.set_config(enable_metadata_routing=True)")
        else:
            for_split, for_score = {} if groups is None else {"groups": groups}, None
        return {"for_split": for_split, "for_score": for_score}

    def get_metadata_routing(self) -> Any:
        """Where `fit` sends its metadata: to the splitter, to the scorer and to the fit itself."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        splitter = self.cv if hasattr(self.cv, "split") else check_cv(5)
        router.add(splitter=splitter, method_mapping=MethodMapping().add(caller="fit", callee="split"))
        if scorer := self._scorer():
            router.add(scorer=scorer, method_mapping=MethodMapping().add(caller="fit", callee="score"))
        return router

    def _scorer(self) -> Any:
        if isinstance(self.scoring, list | tuple | set | dict):
            raise ValueError("scoring must be one score, as it chooses the penalty")
        return None if self.scoring is None or self.scoring in CRITERIA else check_scoring(self, self.scoring)

    def _solve(self, rows: Rows, coding: Coding, parameters: dict[str, Any], metadata: dict[str, Any]) -> list[Fit]:
        check_ends(parameters)
        scorer = self._scorer()
        validation = Validation(
            self.cv, metadata["for_split"], is_listed=scorer is not None, by_events=coding.has_times
        )
        if scorer:
            parameters = parameters | {
                "scorer": FoldScorer(self, scorer, rows, coding, validation, metadata["for_score"])
            }
        else:
            parameters = parameters | {"criterion": self.scoring}
        solution = rows.solve(coding, parameters, validation)
        if solution.choice is None or (chosen := solution.choice["chosen"]) is None:
            raise RuntimeError("no fold was finished, so the penalty cannot be chosen; see the warning for the cause")
        self.coef_: Floats = np.empty(rows.columns)
        self.path_ = PathResult.of(
            solution, rows.columns, coding.classes, self.coef_names_ if self._layout.table else None
        )
        self.l1s_, self.l2s_, self.coef_path_, self.best_index_ = self.path_.l1, self.path_.l2, self.path_.coef, chosen
        self.l1_, self.l2_ = float(self.l1s_[chosen]), float(self.l2s_[chosen])
        self.group_l1s_, self.group_l1_ = self.path_.group_l1, float(self.path_.group_l1[chosen])
        loss, score = solution.choice["loss"], solution.choice["score"] or solution.choice["loss"]
        self.cv_losses_, self.cv_standard_errors_ = np.array(loss[0]), np.array(loss[1])
        self.cv_scores_, self.cv_score_errors_, self.cv_baseline_ = (
            np.array(score[0]),
            np.array(score[1]),
            score[2] or 0.0,
        )
        return [(solution.points[chosen], solution.reports[chosen])]

    def plot_path(self, ax: Any = None) -> Any:
        """Draws the largest coefficients against the penalty, and returns Matplotlib's axes."""
        check_is_fitted(self)
        return self.path_.plot(ax, chosen=self.best_index_)

    def plot_cv(self, ax: Any = None) -> Any:
        """Draws the held-out score against the penalty, and returns Matplotlib's axes."""
        check_is_fitted(self)
        label = self.scoring or "loss" if self.scoring is None or isinstance(self.scoring, str) else "score"
        curve = self.cv_scores_, self.cv_score_errors_, self.cv_baseline_
        return plot_curve(ax, self.path_._sweep(self.best_index_), curve, label, self.best_index_)


class FoldScorer:
    """Gives a scorer of scikit-learn's each model that a fold has fitted, with the rows that it holds out."""

    def __init__(
        self,
        estimator: Estimator,
        scorer: Any,
        rows: Rows,
        coding: Coding,
        validation: Validation,
        given: dict[str, Any] | None,
    ) -> None:
        self.estimator, self.scorer, self.rows, self.classes, self.validation = (
            estimator,
            scorer,
            rows,
            coding.classes,
            validation,
        )
        self.labels = rows.all_labels()
        #: What the scorer gets beside the rows. Without routing that is the weights, if it takes any.
        self.given = given or {}
        if given is None and self.labels.weights is not None and _takes_weights(scorer):
            self.given = {"sample_weight": self.labels.weights}

    def __call__(self, fold: int, places: list[float], intercepts: list[float], outputs: list[Any]) -> float:
        model, (y, weights) = copy.copy(self.estimator), (self.labels.y, self.labels.weights)
        classes = None if self.classes is None else self.classes[np.array(places, int)]
        model._keep_sparse({"intercepts": intercepts, "outputs": outputs}, self.rows.columns, classes)
        model.__dict__["report_"], held_out = {}, self.validation.last[fold][1]
        held_out = held_out if weights is None else held_out[weights[held_out] > 0]
        held_out = held_out if classes is None else held_out[np.isin(y[held_out], classes)]
        held_out = held_out if self.labels.offsets is None else held_out[self.labels.offsets[held_out] > -np.inf]
        if not len(held_out):
            return np.nan
        X, are_margins = self.rows.held_out(held_out, model._model())
        if are_margins:
            model._keep(np.eye(X.shape[1]), np.zeros(X.shape[1]), classes)
            model.__dict__.pop("feature_names_in_", None)
            model._layout, model.n_features_in_ = Layout(needs_offsets=model._layout.needs_offsets), X.shape[1]
        model.__dict__["_held_out_offsets"] = None if self.labels.offsets is None else self.labels.offsets[held_out]
        if self.labels.strata is not None:
            model.__dict__["_held_out_strata"] = np.array(self.rows.strata)[self.labels.strata[held_out]]
        given = take_each(self.given, held_out, len(y))
        return float(knowing_classes(self.scorer, classes)(model, X, y[held_out], **given))


def knowing_classes(scorer: Any, classes: Array | None) -> Any:
    """A fold may hold out no row of some class, so a score of probabilities is told what their columns are."""
    parameters = inspect.signature(getattr(scorer, "_score_func", scorer)).parameters
    if classes is None or "labels" not in parameters or getattr(scorer, "_response_method", "predict") == "predict":
        return scorer
    told = copy.copy(scorer)
    positive = {"pos_label": classes[-1]} if "pos_label" in parameters and len(classes) == 2 else {}
    told._kwargs = {"labels": classes} | positive | scorer._kwargs
    return told


def _takes_weights(scorer: Any) -> bool:
    parameters = inspect.signature(getattr(scorer, "_score_func", scorer)).parameters
    return "sample_weight" in parameters or any(each.kind is each.VAR_KEYWORD for each in parameters.values())
