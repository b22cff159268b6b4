"""Estimators of the time to an event."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, Data, Floats, Times, is_dask, numbers_for, plain, vector
from ._encoding import column_with_role, has_label
from ._estimator import Estimator, Penalised
from ._inputs import rows_of
from ._labels import Coding
from ._rows import LocalRows, Rows
from ._selection import CrossValidated


@dataclass(kw_only=True, eq=False, repr=False)
class Survival(Estimator):
    ties: Literal["efron", "breslow"] = "efron"

    _own_parameters = """
    ties : {"efron", "breslow"}, default="efron"
        How events at the same time share their risk set.
    """

    def _coding(self, rows: Rows) -> Coding:
        return Coding(has_times=True)

    @contextmanager
    def _rows(self, X: Data, y: Data, sample_weight: Data, offset: Data, strata: Data) -> Iterator[Rows]:
        if is_dask(X):
            raise ValueError("Cox's risk sets span all rows, so it does not run on a cluster; call X.compute() first")
        with rows_of(self, X, None if y is None else _times_and_events(y), sample_weight, offset) as rows:
            if strata is not None and isinstance(rows, LocalRows):
                rows.strata, numbers = _numbered(strata, len(rows.labels.y))
                rows.labels = replace(rows.labels, strata=numbers)
            yield rows

    def _strata(self, X: Data, strata: Data) -> Data:
        """Those that are given, or else those in the column from which the command took them."""
        for own in strata, self._held_out_strata, column_with_role(self._layout.table, X, "stratum"):
            if own is not None:
                return own
        if self._layout.strata:
            raise ValueError("the model has strata, so each row needs its own; pass them as strata")
        return None

    def predict(self, X: Data, *, offset: Data = None) -> Data:
        """The risk score: the logarithm of the hazard's ratio to the baseline's."""
        return self._predict(X, offset, "margins")

    def predict_survival(self, X: Data, times: ArrayLike, *, offset: Data = None, strata: Data = None) -> Floats:
        """A row for each of X's, with the chance of having had no event by each of the times."""
        risks, times = plain(self.predict(X, offset=offset)), plain(vector("times", np.atleast_1d(times)))
        if self._layout.survival is None:
            raise ValueError("only a model that was fitted or loaded has a baseline hazard")
        if (strata := self._strata(X, strata)) is not None:
            names, numbers = _numbered(strata, len(risks))
            known = {name: number for number, name in enumerate(self._layout.strata or names)}
            if strangers := [name for name in names if name not in known]:
                raise ValueError(f"the stratum {strangers[0]!r} was not in the training data, so it has no baseline")
            strata = np.array([known[name] for name in names], np.uint64)[numbers]
        return _native.survival_curves(self._layout.survival, risks, strata, times).reshape(len(risks), len(times))

    def score(self, X: Data, y: Data, sample_weight: Data = None, *, offset: Data = None, strata: Data = None) -> float:
        """Harrell's concordance: the share of the comparable pairs in a stratum whose order the risks have right."""
        y = _times_and_events(y)
        risks, y, weights, strata = self._beside(X, offset, "margins", y, sample_weight, self._strata(X, strata))
        stops, times = Times.of(vector("y", y, len(risks)), None if strata is None else _numbered(strata, len(y))[1])
        if len(wrong := np.flatnonzero(~(np.isin(times.events, (0, 1)) & np.isfinite(y).all(axis=1)))):
            raise ValueError(
                f"row {wrong[0]} (counted from 0) of y is {y[wrong[0]]}; give finite times, and events of 0 or 1"
            )
        weights = numbers_for("sample_weight", weights, len(y))
        found = _native.concordance(stops, times, np.empty(0) if weights is None else weights, plain(risks))
        return np.nan if found is None else found

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _times_and_events(y: Data) -> Floats:
    """The columns stop and event, or start, stop and event. scikit-survival's records have their event first."""
    values = np.asarray(y)
    if names := values.dtype.names:
        fields = sorted(names, key=lambda name: values.dtype[name].kind == "b")
        values = np.column_stack([values[name] for name in fields])
    if values.ndim != 2 or values.shape[1] not in (2, 3):
        raise ValueError(
            f"y must have the columns time and event, or start, stop and event, but its shape is {values.shape}"
        )
    if values.dtype == object:
        values = np.where(has_label(values.ravel()).reshape(values.shape), values, np.nan)
    return plain(values)


def _numbered(strata: Data, rows: int) -> tuple[list[str], Array]:
    """The strata's names as a table would spell them, and each row's place among those."""
    values = vector("strata", strata, rows)
    if len(gaps := np.flatnonzero(~has_label(values))):
        raise ValueError(f"row {gaps[0]} (counted from 0) has no stratum; give it one, or drop it")
    distinct, places = np.unique(values.astype(str) if values.dtype == object else values, return_inverse=True)
    spelled = [str(int(own) if isinstance(own, float) and own.is_integer() else own) for own in distinct.tolist()]
    names, order = np.unique(spelled, return_inverse=True)
    return names.tolist(), plain(order[places], np.uint64)


@dataclass(kw_only=True, eq=False, repr=False)
class CoxRegression(Survival, Penalised):
    """Cox's proportional hazards under an elastic net. It has no intercept."""

    _loss = "cox"

    def fit(self, X: Data, y: Data, sample_weight: Data = None, *, offset: Data = None, strata: Data = None) -> Self:
        """y has the columns time and event, or start, stop and event, or is scikit-survival's array of records.

        Rows that share a label in `strata` share a baseline hazard.
        """
        return self._fit(X, y, sample_weight, offset, strata)


@dataclass(kw_only=True, eq=False, repr=False)
class CoxRegressionCV(Survival, CrossValidated):
    """`CoxRegression`, with its penalty chosen by cross-validation. It sets the attributes that `ElasticNetCV` does.

    A fold's loss is what its rows add to the other rows' negative partial log-likelihood. `scoring` may be
    "concordance".
    """

    _loss = "cox"

    def fit(
        self,
        X: Data,
        y: Data,
        sample_weight: Data = None,
        groups: Data = None,
        *,
        offset: Data = None,
        strata: Data = None,
        **metadata: Any,
    ) -> Self:
        """As `CoxRegression.fit`. `groups` go to the splitter, which sees the events as its y."""
        return self._fit(X, y, sample_weight, offset, strata, **self._routed(sample_weight, groups, metadata))
