"""The reference is made from the docstrings, so they name every argument and their examples run."""

import doctest
import inspect

import pytest

import bayes_fertility as bf
from bayes_fertility import blocks, distributions

NumpyDocString = pytest.importorskip("numpydoc.docscrape").NumpyDocString

MADE_FOR_THE_USER = {"Fit", "Spec", "Sample", "InputError"}  # nobody calls their constructors
PUBLIC = {name: getattr(module, name) for module in (bf, blocks, distributions) for name in module.__all__}
PUBLIC |= {
    f"Fit.{name}": method
    for name, method in inspect.getmembers(bf.Fit, inspect.isfunction)
    if not name.startswith(("_", "require_", "write_files"))  # those serve the package itself
}
PUBLIC |= {
    method.__qualname__: method
    for method in (bf.Spec.with_variant, bf.Spec.changed, blocks.Sample.has, blocks.Sample.dims)
}


def arguments_of(item):
    if hasattr(item, "arguments"):  # a distribution passes its own on to this method
        return {"name", "observed", *inspect.signature(item.arguments).parameters}
    return set(inspect.signature(item.__init__ if item is bf.Prior else item).parameters) - {"self"}


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - MADE_FOR_THE_USER))
def test_a_docstring_names_every_argument_and_no_other(name):
    sections = NumpyDocString(inspect.getdoc(PUBLIC[name]))
    entries = sections["Parameters"] + sections["Other Parameters"]
    named = {each.strip(" *") for entry in entries for each in entry.name.split(",")}
    assert named == arguments_of(PUBLIC[name])


@pytest.mark.parametrize("name", [name for name, item in PUBLIC.items() if ">>>" in (item.__doc__ or "")])
def test_a_docstrings_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"bf": bf}, name, None, 0)
    failures = []
    result = doctest.DocTestRunner(verbose=False).run(examples, out=failures.append)
    assert result.attempted and not result.failed, "".join(failures)
