"""The rules of the layout, which docs/extending.md states."""

import ast
import tomllib
from collections import Counter
from pathlib import Path

import networkx as nx
import pytest

from impatient.model.rules import RULES

ROOT = Path(__file__).parents[1]
# Each imports only from those before it.
FOLDERS = ["model", "chains", "discretize", "approximations", "tables", "api"]
SOURCES = sorted(path.relative_to(ROOT) for folder in FOLDERS for path in (ROOT / folder).rglob("*.py"))


def module_name(path):
    parts = [part for part in path.with_suffix("").parts if part not in ("api", "__init__")]
    return ".".join(["impatient", *parts])


PATHS = {module_name(path): path for path in SOURCES}
TREES = {name: ast.parse((ROOT / path).read_text("utf-8")) for name, path in PATHS.items()}
PACKAGES = [name for name, path in PATHS.items() if path.name == "__init__.py"]


def imports(name):
    for node in ast.walk(TREES[name]):
        if isinstance(node, ast.ImportFrom) and node.module in PATHS:
            for alias in node.names:
                yield f"{node.module}.{alias.name}" if f"{node.module}.{alias.name}" in PATHS else node.module


def offenders(is_offence):
    return [
        f"{PATHS[name]}:{node.lineno}" for name, tree in TREES.items() for node in ast.walk(tree) if is_offence(node)
    ]


def test_folders_import_only_from_those_above_and_never_in_a_circle():
    graph = nx.DiGraph((name, other) for name in PATHS for other in imports(name))
    layers = {name: FOLDERS.index(path.parts[0]) for name, path in PATHS.items()}
    assert graph.number_of_edges() > len(PATHS)
    assert [(name, other) for name, other in graph.edges if layers[other] > layers[name]] == []
    assert next(nx.simple_cycles(graph), None) is None


def test_the_numerics_know_nothing_of_queues():
    inside = "impatient.model.numerics"
    assert all(other.startswith(inside) for name in PATHS if name.startswith(inside) for other in imports(name))


def test_the_wheel_lists_every_package():
    assert sorted(tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]) == sorted(
        PACKAGES
    )


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_describes_each_of_its_modules(package):
    members = [name.rpartition(".")[2] for name in PATHS if name.rpartition(".")[0] == package]
    unlisted = {name for name in members if f"`{name}`" not in ast.get_docstring(TREES[package])}
    # The top folders and the papers are listed in the manual.
    papers = {"baccelli", "bae", "cosmetatos_prastacos", "daley", "many_servers", "moyal"}
    assert unlisted <= {*FOLDERS, *papers, "__main__"}


def test_test_folders_mirror_the_source():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    assert [folder for folder in folders if not (ROOT / folder).is_dir()] == []


def test_the_list_of_slow_tests_names_only_tests_that_exist():
    lines = (ROOT / "tests" / "slow.txt").read_text("utf-8").splitlines()
    listed = {line for line in lines if line and not line.startswith("#")}
    written = {
        f"{path.relative_to(ROOT / 'tests').as_posix()}::{node.name}"
        for path in (ROOT / "tests").rglob("test_*.py")
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.FunctionDef)
    }
    assert listed - written == set()


def test_no_code_compares_with_the_name_of_a_rule():
    def compares(node):
        sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
        has_name = any(getattr(part, "value", None) in tuple(RULES) for side in sides for part in ast.walk(side))
        return has_name or any(isinstance(side, ast.Attribute) and side.attr == "rule" for side in sides)

    assert offenders(compares) == []


def test_one_assignment_a_line():
    def is_parallel(node):
        return (
            isinstance(node, ast.Assign)
            and isinstance(node.targets[0], ast.Tuple)
            and isinstance(node.value, ast.Tuple)
        )

    assert offenders(is_parallel) == []


def test_no_two_classes_share_a_name():
    nodes = (node for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    counts = Counter(node.name.lstrip("_") for node in nodes)
    assert len(counts) > 100
    assert [name for name, count in counts.items() if count > 1] == []
