"""The manual's notebooks still run, and their stored outputs are fit to publish."""

from pathlib import Path

import pytest

nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")

from scripts.run_notebooks import NOTEBOOKS, ROOT, code_cells, digest, execute, faults  # noqa: E402

QUICK = "MOTHERS, DRAWS, REPLICATES = 200, 50, 20"


def read(path: Path):
    return nbformat.read(path, as_version=4)


def kinds(notebook) -> list[list[str]]:
    """For each cell, whether it shows a picture or a table."""
    shown = [{kind for out in cell.outputs for kind in out.get("data", ())} for cell in code_cells(notebook)]
    return [sorted(cell & {"image/png", "text/html"}) for cell in shown]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_stored_outputs_are_those_of_the_code_and_clean(path):
    notebook = read(path)
    assert notebook.metadata.code_digest == digest(notebook), "run scripts/run_notebooks.py"
    assert ["image/png"] in kinds(notebook)
    assert faults(notebook) == []


@pytest.mark.parametrize(
    ("name", "text", "fault"),
    [
        ("stderr", "FutureWarning: soon", "a warning"),
        ("stdout", "10%\r20%", "a progress bar"),
        ("stdout", "Wrote /home/ama/fit", "a path"),
        ("stdout", r"Wrote C:\Users\ama", "a path"),
        ("stdout", "Not converged. R-hat is 1.2", "a fit that has not converged"),
    ],
)
def test_an_unclean_output_is_found(name, text, fault):
    cell = nbformat.v4.new_code_cell(outputs=[nbformat.v4.new_output("stream", name=name, text=text)])
    assert faults(nbformat.v4.new_notebook(cells=[cell])) == [f"cell 1 shows {fault}: {text}"]


def test_the_copied_model_differs_from_its_file_only_where_it_says():
    original = (ROOT / "models" / "bhalotra_van_soest.py").read_text(encoding="utf-8").splitlines()
    cells = code_cells(read(ROOT / "docs" / "notebooks" / "3-extending.ipynb"))
    (copy,) = [cell.source for cell in cells if "def build(" in cell.source]
    lines = copy[copy.index("    with pm.Model") :].splitlines()
    assert [line for line in lines if line not in original and not line.endswith("# new")] == []


def test_the_notebooks_run_on_small_samples(tmp_path):
    notebooks = [read(path) for path in NOTEBOOKS]
    assert len(notebooks) == 4
    execute(notebooks, tmp_path, QUICK)

    for path, notebook in zip(NOTEBOOKS, notebooks, strict=True):
        assert [fault for fault in faults(notebook) if "shows an error" in fault] == [], path.name
        assert kinds(notebook) == kinds(read(path)), path.name
    assert "Verdicts" in (tmp_path / "first-fit" / "report.html").read_text(encoding="utf-8")
    assert "three-years" in (tmp_path / "scenarios.html").read_text(encoding="utf-8")
