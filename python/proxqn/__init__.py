"""Elastic-net linear models for large sparse data, on any GPU, on the CPU and on Dask.

The estimators follow scikit-learn. Each minimises

    Σ wᵢ loss(yᵢ, aᵢ·x + b + oᵢ) / Σ wᵢ  +  l1 ‖x‖₁  +  (l2 / 2) ‖x‖²  +  group_l1 Σ √|g| ‖x_g‖₂

and proves how near the optimum its answer is.
"""

import importlib
from typing import TYPE_CHECKING

from . import _native
from ._native import adapters

if TYPE_CHECKING:
    from ._classifiers import LinearSVC, LogisticRegression, LogisticRegressionCV
    from ._loading import load
    from ._path import path
    from ._prox import ScaledProx
    from ._reading import read_libsvm
    from ._regressors import (
        ElasticNet,
        ElasticNetCV,
        GammaRegressor,
        HuberRegressor,
        NegativeBinomialRegressor,
        PoissonRegressor,
        TweedieRegressor,
    )
    from ._survival import CoxRegression, CoxRegressionCV
    from ._sweeps import PathResult
else:
    # scikit-learn takes a second to import, and neither the command nor a Dask worker needs it.
    def __getattr__(name: str) -> object:
        if name == "sklearn":
            return importlib.import_module(".sklearn", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module 'proxqn' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(_HOMES[name], __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]


_HOMES = {
    **dict.fromkeys(["LinearSVC", "LogisticRegression", "LogisticRegressionCV"], "._classifiers"),
    **dict.fromkeys(["ElasticNet", "ElasticNetCV", "HuberRegressor", "PoissonRegressor"], "._regressors"),
    **dict.fromkeys(["GammaRegressor", "NegativeBinomialRegressor", "TweedieRegressor"], "._regressors"),
    **dict.fromkeys(["CoxRegression", "CoxRegressionCV"], "._survival"),
    "PathResult": "._sweeps",
    "path": "._path",
    "ScaledProx": "._prox",
    "load": "._loading",
    "read_libsvm": "._reading",
}
__version__: str = _native.VERSION
__all__ = [
    "CoxRegression",
    "CoxRegressionCV",
    "ElasticNet",
    "ElasticNetCV",
    "GammaRegressor",
    "HuberRegressor",
    "LinearSVC",
    "LogisticRegression",
    "LogisticRegressionCV",
    "NegativeBinomialRegressor",
    "PathResult",
    "PoissonRegressor",
    "ScaledProx",
    "TweedieRegressor",
    "adapters",
    "load",
    "path",
    "read_libsvm",
]
