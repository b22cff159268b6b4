"""What every estimator shares: its parameters, fitting, predicting and saving."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import zip_longest
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from . import _native
from ._arrays import Array, Data, Floats, Layout, Linear, is_dask, plain
from ._encoding import column_with_role, feature_names, has_label
from ._inputs import for_prediction, rows_of
from ._labels import Coding
from ._prediction import Output, Predictor
from ._rows import Rows
from ._views import coefficient_table

if TYPE_CHECKING:
    from ._native import Point, Sparse

#: A model under one penalty, and the report of its fit.
Fit = tuple["Point", dict[str, Any]]

#: What the solver says of each loss, by its name.
LOSSES = dict(_native.losses())

_PARAMETERS = """
    l2 : float, optional
        The weight of ‖x‖² / 2.
    group_l1 : float or str, optional
        The weight of Σ √|g| ‖x_g‖₂ over the groups g, or a share such as "10%" of the least that leaves none.
    feature_groups : {"columns", "outputs"} or list, optional
        The groups: each column's levels, each feature's coefficients over the classes or targets, or a label for each
        feature or for each column of a frame.
    fit_intercept : bool, default=True
        The intercept is never penalised.
    standardize : bool, default=False
        Penalise each coefficient as if its column had a standard deviation of 1. The data is not
        changed, and `coef_` stays in its units.
    penalty_factors : array of shape (n_features,), optional
        What multiplies both penalties for each column.
    lower, upper : float, optional
        Bounds on every coefficient. They must allow 0.
    missing : {"error", "drop", "fill"}, default="error"
        What to do about a gap in a frame or a dense array. "fill" takes the column's mean, or for text a level of its
        own. "drop" leaves the row out, and predicts NaN or None for it. Both drop rows that have no label.
    categorical, numeric : list of column names, optional
        Columns that get a feature for each value whatever they hold, and columns of cells such as "673 mm".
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
        -1 is one for each core. So is the default, unless OMP_NUM_THREADS is set, as joblib does in its workers.
    method : str, default="auto"
    method_options : dict, optional
        One of the paper's methods, such as "spqn-lsvrg", and its constants: `inner`, `step`, `batch`, `hessian_batch`,
        `hessian_every`, `memory` and `refresh`.
    verbose : bool, optional
        Whether to show progress. By default a fit does so after two seconds, in a terminal or a notebook.
    random_state : int or RandomState, optional
        The seed of all sampling. None stands for 0.

    Attributes
    ----------
    coef_, intercept_
        Shaped as in scikit-learn.
    coef_names_ : array of str
        The feature of each coefficient: a column's name, with "=level" for text.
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
    group_l1: float | str | None = None
    feature_groups: Literal["columns", "outputs"] | ArrayLike | None = None
    fit_intercept: bool = True
    standardize: bool = False
    penalty_factors: ArrayLike | None = None
    lower: float | None = None
    upper: float | None = None
    missing: Literal["error", "drop", "fill"] = "error"
    categorical: Sequence[str | int] | None = None
    numeric: Sequence[str | int] | None = None
    tol: float = 1e-6
    max_passes: float = 10_000
    time_limit: float | None = None
    backend: Literal["auto", "cpu", "gpu"] = "auto"
    adapter: str | None = None
    gpu_memory: int | None = None
    threads: int | None = None
    method: str = "auto"
    method_options: dict[str, Any] | None = None
    verbose: bool | int | None = None
    random_state: int | np.random.RandomState | None = None

    #: None leaves the choice between logistic and multinomial to the solver.
    _loss: ClassVar[str | None]
    _own_parameters: ClassVar[str] = ""
    #: A model whose coefficients were assigned has never seen any columns.
    _layout = Layout()
    #: Those of the rows that a scorer is about to pass, as it knows nothing of offsets and strata.
    _held_out_offsets: ClassVar[Floats | None] = None
    _held_out_strata: ClassVar[Array | None] = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__doc__ and "_loss" in vars(cls):
            own = "".join(vars(base).get("_own_parameters", "").rstrip() for base in cls.__mro__)
            cls.__doc__ = f"{cls.__doc__.rstrip()}\n\n    Parameters\n    ----------{own}{_PARAMETERS}"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.input_tags.allow_nan = True, self.missing != "error"
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def _loss_settings(self) -> dict[str, Any]:
        """The name of the loss, and the value of its parameter if it has one."""
        name = None if self._loss is None else LOSSES[self._loss]["parameter"]
        return {"loss": self._loss} | ({name: getattr(self, name)} if name else {})

    def _coding(self, rows: Rows) -> Coding:
        return Coding()

    def _rows(self, X: Data, y: Data, sample_weight: Data, offset: Data, strata: Data) -> AbstractContextManager[Rows]:
        if strata is not None:
            raise ValueError('only Cox\'s loss has strata; leave them out, or set loss="cox"')
        return rows_of(self, X, y, sample_weight, offset)

    def _solve(self, rows: Rows, coding: Coding, parameters: dict[str, Any], metadata: dict[str, Any]) -> list[Fit]:
        """One fit, or one for each class against the rest."""
        raise NotImplementedError

    def _fit(self, X: Data, y: Data, sample_weight: Data, offset: Data, strata: Data = None, **metadata: Any) -> Self:
        before = dict(vars(self))
        try:
            with self._rows(X, y, sample_weight, offset, strata) as rows:
                coding, columns = self._coding(rows), rows.columns
                self._layout = replace(
                    self._layout_of(rows, X, y), needs_offsets=offset is not None, strata=rows.strata
                )
                fits = self._solve(
                    rows, coding, before | self._loss_settings() | {"table": self._layout.table}, metadata
                )
        except BaseException:
            # A fit that fails or is interrupted leaves the last model whole.
            self.__dict__ = before
            raise
        self._layout = replace(self._layout, survival=fits[0][0]["survival"])
        coefficients = take_coefficients([point for point, _ in fits], columns)
        self._keep(coefficients, np.concatenate([point["intercepts"] for point, _ in fits]), coding.classes)
        self.report_ = max((report for _, report in fits), key=lambda r: (not r["converged"], r["gap"] or 0))
        self.gap_: float | None = self.report_["gap"]
        self.n_iter_: int = max(report["iterations"] for _, report in fits)
        return self

    def _layout_of(self, rows: Rows, X: Data, y: Data) -> Layout:
        """The columns of a data frame, if X was one and had names."""
        names, label = getattr(self, "feature_names_in_", None), getattr(y, "name", None)
        if rows.encoding or names is None:
            return Layout(table=rows.encoding.table if rows.encoding else None)
        kinds = X.dtypes if hasattr(X, "dtypes") else getattr(getattr(X, "schema", None), "types", ())
        are_boolean = [str(kind).lower().startswith("bool") for kind in kinds]
        features = [(str(name), flag) for name, flag in zip_longest(names, are_boolean, fillvalue=False)]
        return Layout(table=(features, label if isinstance(label, str) else "label"))

    @property
    def coef_names_(self) -> Array:
        check_is_fitted(self)
        if isinstance(self._layout.table, str):
            return np.array(feature_names(self._layout.table), object)
        numbered = (f"x{column}" for column in range(np.shape(self.coef_)[-1]))
        return np.array(getattr(self, "feature_names_in_", None) if self._layout.table else list(numbered), object)

    def coef_table(self, *, zeros: bool = False) -> Data:
        """A pandas frame of the intercept and then the coefficients by name, from the largest down.

        Above two classes or one target it has a column for each. Features whose coefficients are all 0 are left out,
        unless `zeros`.
        """
        model, classes = self._model(), getattr(self, "classes_", None)
        return coefficient_table(model, self.coef_names_, classes, zeros)

    def _keep(self, coefficients: Floats, intercepts: Floats, classes: Array | None) -> None:
        is_single = classes is None and len(intercepts) == 1
        self.coef_: Floats = coefficients[0] if is_single else coefficients
        self.intercept_: Any = float(intercepts[0]) if is_single else intercepts
        if classes is not None:
            self.classes_: Array = classes

    def _keep_sparse(self, model: "Sparse", columns: int, classes: Array | None) -> None:
        coefficients, intercepts = take_coefficients([model], columns), np.array(model["intercepts"])
        if len(intercepts) == 2 and classes is not None:
            # scikit-learn gives two classes one row, and the multinomial loss is the logistic one on their difference.
            coefficients, intercepts = np.diff(coefficients, axis=0), np.diff(intercepts)
        self._keep(coefficients, intercepts, classes)

    def _model(self) -> Linear:
        """The model as it is now, which may be what a user assigned to `coef_` and `intercept_`."""
        check_is_fitted(self)
        coefficients, intercepts = np.atleast_2d(plain(self.coef_)), np.atleast_1d(plain(self.intercept_))
        return Linear(coefficients, intercepts, self._loss_settings() | {"threads": self.threads})

    def _offsets(self, X: Data, offset: Data) -> Data:
        """Those that are given, or else those in the column from which the command took them."""
        if not self._layout.needs_offsets:
            if offset is not None:
                raise ValueError("the model was trained without offsets; leave out offset")
            return None
        for own in offset, self._held_out_offsets, column_with_role(self._layout.table, X, "offset"):
            if own is not None:
                return own
        if (exposures := column_with_role(self._layout.table, X, "exposure")) is None:
            raise ValueError("the model was trained with offsets, and needs them to predict; pass them as offset")
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(exposures if is_dask(exposures) else plain(exposures))

    def _predictor(self, X: Data, offset: Data, output: Output) -> tuple[Predictor, Data, Data]:
        model, offset = self._model(), self._offsets(X, offset)
        X, encoding = for_prediction(self, X)
        return Predictor(model, output, getattr(self, "classes_", None), encoding), X, offset

    def _predict(self, X: Data, offset: Data, output: Output) -> Data:
        predictor, X, offset = self._predictor(X, offset, output)
        return predictor(X, offset)

    def _beside(self, X: Data, offset: Data, output: Output, y: Data, *others: Data) -> list[Data]:
        """The predictions, the labels and the other values of the rows that a fit would keep."""
        predictor, X, offset = self._predictor(X, offset, output)
        found = predictor.beside(X, offset, y, *others)
        if self.missing == "error" or (is_kept := has_label(found[0]) & has_label(found[1])).all():
            return found
        return [None if each is None else np.array(np.asarray(each)[is_kept].tolist()) for each in found]

    def save(self, path: str | PathLike[str], *, index_base: int | None = None) -> None:
        """Writes the model file that `proxqn.load` and the command read.

        `index_base` is the number, 0 or 1, of the first column in any LIBSVM text that the command is to predict.
        """
        if index_base not in (None, 0, 1):
            raise ValueError(f"index_base must be 0, 1 or None, not {index_base!r}")
        model = replace(self._model(), settings=self._loss_settings())
        labels = np.asarray(getattr(self, "classes_", [])).tolist()
        classes: list[float] | tuple[list[str], bool] = labels
        if not all(type(label) in (int, float) and float(label) == label for label in labels):
            are_booleans = all(isinstance(label, bool) for label in labels)
            classes = (self._layout.class_names if are_booleans else None) or list(map(str, labels)), are_booleans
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

    def fit(self, X: Data, y: Data, sample_weight: Data = None, *, offset: Data = None) -> Self:
        """Fits to an array, a sparse matrix or a pandas, polars or pyarrow frame here, or on a cluster to Dask's.

        `offset` is added to each row's margin, such as the logarithm of its exposure. Predictions then need one too.
        """
        return self._fit(X, y, sample_weight, offset)

    def _tasks(self, coding: Coding) -> list[Coding]:
        return [coding]

    def _solve(self, rows: Rows, coding: Coding, parameters: dict[str, Any], metadata: dict[str, Any]) -> list[Fit]:
        if not isinstance(self.warm_start, bool | np.bool_):
            raise ValueError(f"warm_start must be True or False, not {self.warm_start!r}")
        tasks = self._tasks(coding)
        starts: list[Floats | None] = [None] * len(tasks)
        if self.warm_start and hasattr(self, "coef_"):
            last = np.atleast_2d(plain(self.coef_))
            classes = 0 if coding.classes is None else len(coding.classes)
            if last.shape != (
                classes if classes > 2 else 1 if classes or coding.has_times else rows.targets(),
                rows.columns,
            ):
                raise ValueError(
                    "warm_start needs the columns, classes and targets of the last fit; turn it off, or clone"
                )
            starts = list(last.reshape(len(tasks), -1))
        solutions = [rows.solve(task, parameters | {"start": start}) for task, start in zip(tasks, starts, strict=True)]
        return [(solution.points[0], solution.reports[0]) for solution in solutions]
