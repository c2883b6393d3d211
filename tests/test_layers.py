"""Imports run one way, families keep to their folders, and the library never branches on a paper's name."""

import ast
from pathlib import Path

import bayes_fertility
from bayes_fertility.spec import shipped_names
from bayes_fertility.spec.load import FAMILIES

PACKAGE = Path(bayes_fertility.__file__).parent
# Lowest first. A part may import only from the lines above its own. The longest name that fits counts.
LAYERS = """
errors numerics
common
spec
histories
histories.readers
families.base
blocks
families
inference.fits
inference
analysis
output
workflows
api
cli models plots readers
__init__ __main__
""".strip().splitlines()
RANK = {name: rank for rank, line in enumerate(LAYERS) for name in line.split()}


def part_of(module):
    return max((name for name in RANK if f"{module}.".startswith(f"{name}.")), key=len, default="__init__")


def sources():
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        yield module, ast.parse(path.read_text(encoding="utf-8"))


def imported_modules(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                words = [*filter(None, getattr(node, "module", "").split(".")), *alias.name.split(".")]
                if words[0] == "bayes_fertility":
                    yield ".".join(words[1:])


def test_imports_run_one_way():
    upward = {
        (module, other)
        for module, tree in sources()
        for other in imported_modules(tree)
        if part_of(other) != part_of(module) and RANK[part_of(other)] >= RANK[part_of(module)]
    }
    assert not upward


def test_only_the_public_verbs_and_errors_lie_loose():
    assert {path.stem for path in PACKAGE.glob("*.py")} == {"__init__", "__main__", "api", "errors"}


def test_no_code_compares_with_a_papers_name():
    names = set(shipped_names())
    found = [
        module
        for module, tree in sources()
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and node.value in names
    ]
    assert not found


def test_every_family_has_the_same_files():
    files = {name: {path.name for path in (PACKAGE / "families" / name).glob("*.py")} for name in FAMILIES}
    assert all(
        own >= {"spec.py", "prepare.py", "model.py", "simulate.py", "effects.py"} for own in files.values()
    )


def test_every_public_name_is_there_and_documented():
    page = PACKAGE.parent / "docs" / "api.md"
    manual = page.read_text(encoding="utf-8") if page.is_file() else None
    for name in bayes_fertility.__all__:
        assert getattr(bayes_fertility, name).__doc__
        assert manual is None or f"`{name}" in manual
