"""The package's modules form layers: none imports another that leads back to it."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import proxqn


def imported_by(path, modules):
    """The package's modules that a file imports anywhere, also within functions and for type checking alone."""
    names = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            source = ".".join(filter(None, ["proxqn" if node.level else None, node.module]))
            names += [f"{source}.{alias.name}" for alias in node.names]
    inside = [[*name.split("."), None][1] for name in names if name.split(".")[0] == "proxqn"]
    return {name if name in modules else "__init__" for name in inside}


def test_no_modules_import_each_other():
    files = {path.stem: path for path in Path(proxqn.__file__).parent.iterdir() if path.suffix in (".py", ".pyi")}
    graph = {name: imported_by(path, files) for name, path in files.items()}
    assert "_cluster" in graph["_inputs"], "an import within a function must count"
    # This raises a CycleError that lists the modules of a cycle.
    TopologicalSorter(graph).prepare()
