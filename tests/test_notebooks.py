"""The manual's notebooks run, in one kernel so that PyMC is imported once."""

from pathlib import Path

import pytest

nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")

NOTEBOOKS = sorted((Path(__file__).parents[1] / "docs" / "notebooks").glob("*.ipynb"))


def test_the_notebooks_run_and_draw(tmp_path):
    assert len(NOTEBOOKS) == 4
    own = {path.stem: nbformat.read(path, as_version=4).cells for path in NOTEBOOKS}
    assert not any(cell.get("outputs") for cells in own.values() for cell in cells), "clear their outputs"
    joined = nbformat.v4.new_notebook()
    for cells in own.values():
        joined.cells += [nbformat.v4.new_code_cell("%reset -f"), *cells]
    for place, cell in enumerate(joined.cells):
        cell.id = str(place)
    nbclient.NotebookClient(joined, kernel_name="python3", timeout=900).execute(cwd=tmp_path)
    nbformat.write(joined, tmp_path / "executed.ipynb")

    for name, cells in own.items():
        shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", ())]
        assert any("image/png" in data for data in shown), name
        assert any("text/html" in data for data in shown), name
        assert not any("Not converged" in data.get("text/plain", "") for data in shown), name
    assert "Verdicts" in (tmp_path / "first-fit" / "report.html").read_text(encoding="utf-8")
    assert "three-years" in (tmp_path / "scenarios.html").read_text(encoding="utf-8")
