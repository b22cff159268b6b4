"""A model as a table, and a path as plots. pandas and Matplotlib are needed only here."""

import importlib
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ._arrays import Array, Data, Floats, Linear

#: The coefficients whose paths are drawn, and those that are named.
DRAWN, NAMED = 60, 8
#: Some points of a path, the penalty that varies along them, and its name.
Sweep = tuple[Array, Floats, str]


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f'this needs {name.partition(".")[0]}: pip install "proxqn[views]"') from error


def coefficient_table(model: Linear, names: Array, classes: Array | None, zeros: bool) -> Data:
    sizes = np.abs(model.coefficients).max(axis=0)
    order = np.argsort(-sizes, kind="stable")[: len(sizes) if zeros else np.count_nonzero(sizes)]
    cells, pandas = np.vstack([model.intercepts, model.coefficients[:, order].T]), _library("pandas")
    index = pandas.Index(["(intercept)", *names[order]], name="feature")
    return pandas.DataFrame(cells, index, classes if len(model.intercepts) > 1 else ["coefficient"])


def _axes(ax: Any, name: str, label: str) -> Any:
    ax = _library("matplotlib.pyplot").subplots(layout="constrained")[1] if ax is None else ax
    ax.set(xscale="log", xlabel=name, ylabel=label)
    return ax


def plot_path(ax: Any, sweep: Sweep, coef: csr_array, names: Array, classes: Array | None, chosen: int | None) -> Any:
    points, x, name = sweep
    ax, own = _axes(ax, name, "coefficient"), coef[points]
    used = np.unique(own.indices)
    sizes = abs(own[:, used]).max(axis=0).toarray().ravel() if len(used) else np.empty(0)
    for rank, place in enumerate(used[np.argsort(-sizes, kind="stable")[:DRAWN]]):
        output, column = divmod(place, len(names))
        owner = f"target {output}" if classes is None else classes[output]
        label = names[column] + (f" for {owner}" if coef.shape[1] > len(names) else "")
        # Matplotlib would read text between dollar signs as a formula.
        style = {"label": label.replace("$", r"\$")} if rank < NAMED else {"color": "0.8", "zorder": 1}
        ax.plot(x, own[:, [place]].toarray().ravel(), **style)
    if chosen is not None:
        ax.axvline(x[np.searchsorted(points, chosen)], color="black", linestyle=":", label="chosen")
    if len(used) or chosen is not None:
        ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def plot_curve(ax: Any, sweep: Sweep, curve: tuple[Floats, Floats, float], label: str, chosen: int) -> Any:
    points, x, name = sweep
    ax, means, errors = _axes(ax, name, f"held-out {label}"), curve[0][points], curve[1][points]
    ax.plot(x, means, label="mean over the folds")
    ax.fill_between(x, means - errors, means + errors, alpha=0.25, label="± one standard error")
    ax.axhline(curve[2], color="0.5", linestyle="--", label="without any feature")
    ax.axvline(x[np.searchsorted(points, chosen)], color="black", linestyle=":", label="chosen")
    ax.legend(fontsize="small")
    return ax
