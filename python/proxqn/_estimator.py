"""What every estimator shares: its parameters, fitting, predicting and saving."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from . import _native
from ._arrays import Array, Data, Floats, Layout, Linear, plain
from ._inputs import checked, rows_of
from ._labels import Coding
from ._prediction import Output, Predictor
from ._rows import Rows, Validation

if TYPE_CHECKING:
    from ._native import Point, Sparse

#: A model under one penalty, and the report of its fit.
Fit = tuple["Point", dict[str, Any]]

#: What the solver says of each loss, by its name.
LOSSES = dict(_native.losses())

_PARAMETERS = """
    l2 : float, optional
        The weight of ‖x‖² / 2.
    fit_intercept : bool, default=True
        The intercept is never penalised.
    standardize : bool, default=False
        Penalise each coefficient as if its column had a standard deviation of 1. The data is not
        changed, and `coef_` stays in its units.
    penalty_factors : array of shape (n_features,), optional
        What multiplies both penalties for each column.
    lower, upper : float, optional
        Bounds on every coefficient. They must allow 0.
    tol : float, default=1e-6
        The relative duality gap to prove.
    max_passes : float, default=10000
    time_limit : float, optional
        Limits on the passes over the data, and on seconds. At either, a `ConvergenceWarning` is raised.
    backend : {"auto", "cpu", "gpu"}, default="auto"
    adapter : str, optional
        Part of a name in `proxqn.adapters()`.
    gpu_memory : int, optional
        The most bytes to hold on the GPU.
    threads : int, optional
        By default there is one for each core.
    random_state : int or RandomState, optional
        The seed of all sampling. None stands for 0.

    Attributes
    ----------
    coef_, intercept_
        Shaped as in scikit-learn.
    gap_ : float or None
        A proven bound on (objective − optimum) / objective. There is none unless every coefficient
        is penalised or bounded.
    n_iter_ : int
        Outer steps.
    report_ : dict
        The fields of `proxqn train --json`.
"""


# As dataclasses, the estimators inherit their parameters and still have signatures for scikit-learn to read.
@dataclass(kw_only=True, eq=False, repr=False)
class Estimator(BaseEstimator):  # type: ignore[misc]
    l2: float | None = None
    fit_intercept: bool = True
    standardize: bool = False
    penalty_factors: ArrayLike | None = None
    lower: float | None = None
    upper: float | None = None
    tol: float = 1e-6
    max_passes: float = 10_000
    time_limit: float | None = None
    backend: Literal["auto", "cpu", "gpu"] = "auto"
    adapter: str | None = None
    gpu_memory: int | None = None
    threads: int | None = None
    random_state: int | np.random.RandomState | None = None

    #: None leaves the choice between logistic and multinomial to the solver.
    _loss: ClassVar[str | None]
    _own_parameters: ClassVar[str] = ""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__doc__ and "_loss" in vars(cls):
            own = "".join(vars(base).get("_own_parameters", "").rstrip() for base in cls.__mro__)
            cls.__doc__ = f"{cls.__doc__.rstrip()}\n\n    Parameters\n    ----------{own}{_PARAMETERS}"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def _loss_settings(self) -> dict[str, Any]:
        """The name of the loss, and the value of its parameter if it has one."""
        name = None if self._loss is None else LOSSES[self._loss]["parameter"]
        return {"loss": self._loss} | ({name: getattr(self, name)} if name else {})

    def _coding(self, rows: Rows) -> Coding:
        return Coding()

    def _solve(self, rows: Rows, coding: Coding, parameters: dict[str, Any], groups: Data) -> list[Fit]:
        """One fit, or one for each class against the rest."""
        raise NotImplementedError

    def _fit(self, X: Data, y: Data, sample_weight: Data, groups: Data = None) -> Self:
        before = dict(vars(self))
        try:
            with rows_of(self, X, y, sample_weight) as rows:
                coding, columns = self._coding(rows), rows.columns
                fits = self._solve(rows, coding, before | self._loss_settings(), groups)
        except BaseException:
            # A fit that fails or is interrupted leaves the last model whole.
            self.__dict__ = before
            raise
        coefficients = take_coefficients([point for point, _ in fits], columns)
        self._keep(coefficients, np.concatenate([point["intercepts"] for point, _ in fits]), coding.classes)
        self.report_ = max((report for _, report in fits), key=lambda r: (not r["converged"], r["gap"] or 0))
        self.gap_: float | None = self.report_["gap"]
        self.n_iter_: int = max(report["iterations"] for _, report in fits)
        self._layout = _layout(getattr(self, "feature_names_in_", None), X, getattr(y, "name", None))
        return self

    def _keep(self, coefficients: Floats, intercepts: Floats, classes: Array | None) -> None:
        self.coef_: Floats = coefficients[0] if classes is None else coefficients
        self.intercept_: Any = float(intercepts[0]) if classes is None else intercepts
        if classes is not None:
            self.classes_: Array = classes

    def _model(self) -> Linear:
        """The model as it is now, which may be what a user assigned to `coef_` and `intercept_`."""
        check_is_fitted(self)
        coefficients, intercepts = np.atleast_2d(plain(self.coef_)), np.atleast_1d(plain(self.intercept_))
        return Linear(coefficients, intercepts, self._loss_settings() | {"threads": self.threads})

    def _predictor(self, output: Output) -> Predictor:
        return Predictor(self._model(), output, getattr(self, "classes_", None))

    def _predict(self, X: Data, output: Output) -> Data:
        return self._predictor(output)(checked(self, X, is_training=False))

    def _beside(self, X: Data, output: Output, y: Data, sample_weight: Data) -> list[Data]:
        return self._predictor(output).beside(checked(self, X, is_training=False), y, sample_weight)

    def save(self, path: str | PathLike[str], *, index_base: int | None = None) -> None:
        """Writes the model file that `proxqn.load` and the command read.

        `index_base` is the number, 0 or 1, of the first column in any LIBSVM text that the command is to predict.
        """
        if index_base not in (None, 0, 1):
            raise ValueError(f"index_base must be 0, 1 or None, not {index_base!r}")
        model = replace(self._model(), settings=self._loss_settings())
        classes = np.asarray(getattr(self, "classes_", [])).tolist()
        if not all(type(label) in (int, float) and float(label) == label for label in classes):
            classes = [str(label) for label in classes]
        layout = self._layout if index_base is None else replace(self._layout, index_base=int(index_base))
        _native.save_model(path, model, model.coefficients.shape[1], classes, layout)


def take_coefficients(points: "Sequence[Sparse]", columns: int) -> Floats:
    """A row of coefficients for each intercept. The points give theirs up, so that a model is never held twice."""
    outputs = [point["outputs"] for point in points for _ in point["outputs"]]
    coefficients = np.zeros((len(outputs), columns))
    for row, left in zip(coefficients, outputs, strict=True):
        indices, values = left.pop(0)
        row[indices] = values
    return coefficients


def _layout(names: Array | None, frame: Data, label: object) -> Layout:
    """The columns of a data frame, if X was one and had names."""
    if names is None:
        return Layout()
    are_boolean = [str(kind).lower().startswith("bool") for kind in getattr(frame, "dtypes", ())]
    features = [(str(name), flag) for name, flag in zip_longest(names, are_boolean, fillvalue=False)]
    return Layout(table=(features, label if isinstance(label, str) else "label"))


@dataclass(kw_only=True, eq=False, repr=False)
class Penalised(Estimator):
    """An estimator that is told its penalty."""

    l1: float | str | None = None
    warm_start: bool = False

    _own_parameters = """
    warm_start : bool, default=False
        Start from the last fit's `coef_`.
    l1 : float or str, optional
        The weight of ‖x‖₁, or a share such as "10%" of the least weight that leaves no coefficient.
        With neither `l1` nor `l2` given both are 1e-3; with one given the other is 0.
    """

    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Fits to NumPy, SciPy sparse or pandas data here, or to a Dask collection on its cluster."""
        return self._fit(X, y, sample_weight)

    def _tasks(self, coding: Coding) -> list[Coding]:
        return [coding]

    def _solve(self, rows: Rows, coding: Coding, parameters: dict[str, Any], groups: Data) -> list[Fit]:
        if not isinstance(self.warm_start, bool | np.bool_):
            raise ValueError(f"warm_start must be True or False, not {self.warm_start!r}")
        tasks = self._tasks(coding)
        starts: list[Floats | None] = [None] * len(tasks)
        if self.warm_start and hasattr(self, "coef_"):
            last = np.atleast_2d(plain(self.coef_))
            classes = 0 if coding.classes is None else len(coding.classes)
            if last.shape != (classes if classes > 2 else 1, rows.columns):
                raise ValueError("warm_start needs the columns and classes of the last fit; turn it off, or clone")
            starts = list(last.reshape(len(tasks), -1))
        solutions = [rows.solve(task, parameters | {"start": start}) for task, start in zip(tasks, starts, strict=True)]
        return [(solution.points[0], solution.reports[0]) for solution in solutions]


@dataclass(kw_only=True, eq=False, repr=False)
class CrossValidated(Estimator):
    """An estimator that chooses `l1` along a path."""

    cv: Any = None
    points: int = 100
    least_l1: float | str | None = None

    _own_parameters = """
    cv : int, splitter or iterable, optional
        As in scikit-learn: by default 5 folds, stratified for classes.
    points : int, default=100
        The values of `l1` to try. They fall in equal ratios from the least that leaves no coefficient.
    least_l1 : float or str, optional
        The last of them: by default "0.01%" of the first, or "1%" unless there are more rows than columns.
    """

    def fit(self, X: Data, y: Data, sample_weight: Data = None, groups: Data = None) -> Self:
        """Fits to all rows under the `l1` with the least held-out loss. `groups` go to the splitter."""
        return self._fit(X, y, sample_weight, groups)

    def _solve(self, rows: Rows, coding: Coding, parameters: dict[str, Any], groups: Data) -> list[Fit]:
        if self.points is None:
            raise ValueError("points must be a whole number from 2 to 10000, not None")
        solution = rows.solve(coding, parameters, Validation(self.cv, groups))
        if not len(solution.losses):
            raise RuntimeError("no fold was finished, so l1 cannot be chosen; see the warning for the cause")
        best = int(np.argmin(np.nan_to_num(solution.losses, nan=np.inf, posinf=np.inf)))
        self.l1s_: Floats = np.array([report["l1"] for report in solution.reports])
        self.l1_, self.cv_losses_ = float(self.l1s_[best]), solution.losses
        self.cv_standard_errors_ = solution.standard_errors
        return [(solution.points[best], solution.reports[best])]
