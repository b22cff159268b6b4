"""scikit-learn's linear estimators, fitted by proxqn.

    from proxqn.sklearn import LogisticRegression

Each is a subclass of the installed scikit-learn's, so it has that version's parameters, defaults and methods.

- `tol` stands for about the relative error of the coefficients: the fit proves a relative duality gap of `tol`².
- `max_iter` and `n_iter_` count tens of passes over the data.
- `solver`, `dual`, `precompute`, `selection`, `copy_X` and `n_jobs` have no effect. Any solver takes any penalty.
- The intercept is never penalised, so `intercept_scaling` must be 1.
"""

from ._sklearn_logistic import LogisticRegression, LogisticRegressionCV
from ._sklearn_squares import ElasticNet, ElasticNetCV, Lasso, LassoCV, Ridge

__all__ = ["ElasticNet", "ElasticNetCV", "Lasso", "LassoCV", "LogisticRegression", "LogisticRegressionCV", "Ridge"]
