"""Imports run one way, and the library never branches on a paper's name."""

import ast
from pathlib import Path

import bayes_fertility
from bayes_fertility.spec import shipped_names

PACKAGE = Path(bayes_fertility.__file__).parent
# Lowest first. A part may import only from the lines above its own.
LAYERS = """
errors numerics progress parameters display
files expressions
formula
design spec
histories published population
readers recipes
families fits
twins inference subjects
comparison counterfactuals predictions checks
plots
reports
workflow
variants batches
cli
__init__ __main__
""".strip().splitlines()
RANK = {name: rank for rank, line in enumerate(LAYERS) for name in line.split()}


def sources():
    for path in PACKAGE.rglob("*.py"):
        yield path.relative_to(PACKAGE).parts[0].removesuffix(".py"), path, ast.parse(path.read_text())


def imported_parts(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                words = [*filter(None, getattr(node, "module", "").split(".")), *alias.name.split(".")]
                if words[0] == "bayes_fertility":
                    yield words[1] if len(words) > 1 else "__init__"


def test_imports_run_one_way():
    upward = {
        (str(path.relative_to(PACKAGE)), other)
        for part, path, tree in sources()
        for other in imported_parts(tree)
        if other != part and RANK[other] >= RANK[part]
    }
    assert not upward


def test_no_code_compares_with_a_papers_name():
    names = set(shipped_names())
    found = [
        path.name
        for _, path, tree in sources()
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and node.value in names
    ]
    assert not found


def test_every_public_name_is_there_and_documented():
    manual = (PACKAGE.parent / "docs" / "api.md").read_text() if (PACKAGE.parent / "docs").is_dir() else None
    for name in bayes_fertility.__all__:
        assert getattr(bayes_fertility, name).__doc__
        assert manual is None or f"`{name}" in manual
