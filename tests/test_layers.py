"""Imports run one way, families keep to their folders, and the library never branches on a paper's name."""

import ast
from pathlib import Path

import pytest

import bayes_fertility
from bayes_fertility.families import Family
from bayes_fertility.spec import Spec, shipped_names
from bayes_fertility.spec.load import FAMILIES, spec_class

PACKAGE = Path(bayes_fertility.__file__).parent
# Lowest first. A part may import only from the lines above its own. The longest name that fits counts.
LAYERS = """
errors numerics
common
spec
histories
histories.readers
families.added
families.base
families.likelihood
blocks
families
inference.fits
inference
analysis
output
workflows
api
cli distributions models plots readers
__init__ __main__
""".strip().splitlines()
FORWARDING = "inference.fits.methods"  # the one exception: a fit's methods that call on higher layers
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
    assert {module for module, _ in upward} <= {FORWARDING}


def test_the_methods_that_import_upward_only_forward_a_call():
    tree = dict(sources())[FORWARDING]
    [methods] = [node for node in tree.body if isinstance(node, ast.ClassDef)]
    for method in methods.body:
        assert [type(node) for node in method.body] == [ast.Expr, ast.ImportFrom, ast.Return], method.name
    tree.body.remove(methods)
    assert all(RANK[part_of(other)] <= RANK[part_of(FORWARDING)] for other in imported_modules(tree))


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


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_has_the_same_files(family):
    def files(name):
        return {path.stem for path in (PACKAGE / "families" / name).glob("[!_.]*")}

    wanted = {"spec", "prepare", "model", "simulate", "effects", "predict", "kernel", "parts"}
    assert files(family) - {"distribution"} == wanted
    assert files(family) == files(FAMILIES[0])


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_has_what_its_traits_promise(family):
    kind, offered = spec_class(family), dir(Family(family).file("predict"))
    needs = {"scenarios": ["simulator", "default_scenarios"], "curves": ["curves"]}
    assert kind.PREDICTS and all(name in offered for what in kind.PREDICTS for name in needs[what])
    assert ("per_mother" in offered) == kind.PARTIAL_LIKELIHOOD
    assert "curves" not in kind.PREDICTS or Family(family).file("prepare").fitted_spells
    assert "death_before" in kind.model_fields or hasattr(kind, "death_before")
    assert set(kind.OUTCOME_KEYS) <= set(kind.model_fields) and kind.scales is not Spec.scales


def test_nothing_outside_a_family_imports_from_it():
    """A paper's model is written in its family's terms, so `models` may. `spells` is code that two share."""
    private = [f"families.{name}." for name in FAMILIES]
    found = {
        (module, other)
        for module, tree in sources()
        for other in imported_modules(tree)
        for folder in private + ["families.spells.spec."] * (not module.startswith("families."))
        if f"{other}.".startswith(folder) and not module.startswith((folder, "models."))
    }
    assert not found


def asks_for_the_family(node):
    """Whether it compares a `.family`, looks something up by one, or probes a spec for a key."""
    match node:
        case ast.Compare(left=left, comparators=others):
            sides = [left, *others]
            families = [isinstance(side, ast.Attribute) and side.attr == "family" for side in sides]
            return any(families) and not all(families)
        case (
            ast.Subscript(slice=ast.Attribute(attr="family"))
            | ast.Match(subject=ast.Attribute(attr="family"))
        ):
            return True
        case (
            ast.Call(func=ast.Name(id="getattr"), args=[owner, _, _])
            | ast.Call(func=ast.Name(id="hasattr"), args=[owner, _])
        ):
            return ast.unparse(owner).endswith("spec")
    return False


@pytest.mark.parametrize(
    "code", ['spec.family == "cox"', "KINDS[spec.family]", 'getattr(fit.spec, "shift", 0)']
)
def test_asking_for_the_family_is_noticed(code):
    assert asks_for_the_family(ast.parse(code, mode="eval").body)


def test_nothing_outside_a_family_asks_which_it_has():
    found = [
        (module, ast.unparse(node))
        for module, tree in sources()
        if not module.startswith(tuple(f"families.{name}." for name in FAMILIES))
        for node in ast.walk(tree)
        if asks_for_the_family(node)
    ]
    assert not found


def test_every_public_name_is_there_and_documented():
    page = PACKAGE.parent / "docs" / "api.md"
    manual = page.read_text(encoding="utf-8") if page.is_file() else None
    for name in bayes_fertility.__all__:
        assert getattr(bayes_fertility, name).__doc__
        assert manual is None or f"`{name}" in manual
