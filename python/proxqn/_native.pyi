from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any, TypedDict, final, type_check_only

import numpy as np
from numpy.typing import NDArray

from ._arrays import Features, Floats, Layout, Linear, Targets, Times
from ._frames import Column

__all__ = [
    "VERSION",
    "Block",
    "ScaledProx",
    "adapters",
    "are_continuous",
    "are_missing",
    "classify",
    "command",
    "concordance",
    "encode",
    "load_model",
    "losses",
    "merge",
    "predict",
    "read",
    "save_model",
    "solve",
    "survival_curves",
]

VERSION: str

@type_check_only
class Family(TypedDict):
    classifies: bool
    parameter: str | None
    default: float

@type_check_only
class Sparse(TypedDict):
    intercepts: list[float]
    outputs: list[tuple[NDArray[np.uint32], Floats]]

@type_check_only
class Point(Sparse):
    report: str
    survival: str | None

@type_check_only
class Loaded(Sparse):
    loss: str
    parameter: float
    classes: list[float]
    class_names: list[str] | None
    has_booleans: bool
    features: int
    feature_names: list[str] | None
    index_base: int | None
    table: str | None
    needs_offsets: bool
    survival: str | None
    strata: list[str] | None

@type_check_only
class Choice(TypedDict):
    chosen: int | None
    loss: tuple[list[float], list[float], float | None]
    score: tuple[list[float], list[float], float] | None
    warnings: list[str]

@type_check_only
class Encoded(TypedDict):
    shape: tuple[int, int]
    data: Floats
    structure: tuple[NDArray[np.uintp], NDArray[np.uint32]] | None
    gaps: list[int]
    table: str
    notes: list[str]
    warnings: list[str]

@type_check_only
class Solved(TypedDict):
    points: list[Point]
    choice: Choice | None
    shortfall: str | None

@type_check_only
class Read(TypedDict):
    shape: tuple[int, int]
    indptr: NDArray[np.uintp]
    indices: NDArray[np.uint32]
    data: Floats
    labels: Floats
    class_names: list[str] | None

@final
class Block:
    def __new__(cls, features: Features, targets: Targets) -> Block: ...
    def answer(self, request: bytes) -> bytes: ...

@final
class ScaledProx:
    def __new__(cls, parameters: dict[str, Any]) -> ScaledProx: ...
    def push(self, s: Floats, y: Floats) -> None: ...
    def step(self, point: Floats, gradient: Floats, parameters: dict[str, Any]) -> tuple[Floats, int]: ...

def adapters() -> list[str]: ...
def are_continuous(labels: Sequence[float]) -> bool: ...
def are_missing(words: Sequence[str]) -> list[bool]: ...
def classify(features: Features, model: Linear, offsets: Floats | None) -> NDArray[np.intp]: ...
def command(words: Sequence[str]) -> int: ...
def concordance(stops: Floats, times: Times, weights: Floats, risks: Floats) -> float | None: ...
def encode(columns: Sequence[Column], rows: int, parameters: dict[str, Any]) -> Encoded: ...
def load_model(path: str | PathLike[str]) -> Loaded: ...
def losses() -> list[tuple[str, Family]]: ...
def merge(replies: Sequence[bytes]) -> bytes: ...
def predict(features: Features, model: Linear, output: str, offsets: Floats | None) -> Floats: ...
def read(path: str | PathLike[str], parameters: dict[str, Any]) -> Read: ...
def save_model(
    path: str | PathLike[str],
    model: Linear,
    features: int,
    classes: Sequence[float] | tuple[list[str], bool],
    layout: Layout,
) -> None: ...
def solve(rows: tuple[Features, Targets] | Callable[[bytes], bytes], parameters: dict[str, Any]) -> Solved: ...
def survival_curves(survival: str, margins: Floats, strata: NDArray[np.uint64] | None, times: Floats) -> Floats: ...
