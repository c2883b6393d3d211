"""Run the manual's notebooks, and store them with their outputs.

    python scripts/run_notebooks.py [NOTEBOOK ...]

It needs the `test` extra. The prose quotes the outputs, so read each notebook again afterwards.
"""

import argparse
import hashlib
import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = sorted((ROOT / "docs" / "notebooks").glob("*.ipynb"))
PATH = re.compile(r"(?<![\w/<.:)])(/[\w.-]+){2,}|\b[A-Z]:\\")


def code_cells(notebook: nbformat.NotebookNode) -> list[nbformat.NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def digest(notebook: nbformat.NotebookNode) -> str:
    """Of the code alone, so that the prose can be edited without another run."""
    return hashlib.sha256("\0".join(cell.source for cell in code_cells(notebook)).encode()).hexdigest()[:16]


def execute(notebooks: list[nbformat.NotebookNode], folder: Path, parameters: str = "") -> None:
    """Fill in the outputs, in one kernel so that PyMC is imported once.

    The code in ``parameters`` runs after each cell that has that tag, and so replaces its values.
    """
    joined = nbformat.v4.new_notebook()
    for notebook in notebooks:
        joined.cells.append(nbformat.v4.new_code_cell("%reset -f"))
        for cell in code_cells(notebook):
            joined.cells.append(cell)
            if "parameters" in cell.metadata.get("tags", ()):
                joined.cells.append(nbformat.v4.new_code_cell(parameters))
    # An error becomes an output, so that it doesn't cost the other notebooks their run.
    client = NotebookClient(
        joined, kernel_name="python3", allow_errors=True, record_timing=False, coalesce_streams=True
    )
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    client.execute(cwd=folder, env=os.environ | {"PYTHONPATH": path})
    for notebook in notebooks:
        notebook.metadata.code_digest = digest(notebook)
        for count, cell in enumerate(code_cells(notebook), start=1):
            for numbered in [cell, *cell.outputs]:
                if "execution_count" in numbered:
                    numbered.execution_count = count


def faults(notebook: nbformat.NotebookNode) -> list[str]:
    """What the outputs hold that should not be published."""
    found = []
    for count, cell in enumerate(code_cells(notebook), start=1):
        for output in cell.outputs:
            data = output.get("data", {})
            text = output.get("text", "") + data.get("text/plain", "") + data.get("text/html", "")
            text += f"{output.ename}: {output.evalue}" if output.output_type == "error" else ""
            tests = {
                "an error": output.output_type == "error",
                "a warning": output.get("name") == "stderr",
                "a progress bar": "\r" in text or any("widget" in kind for kind in data),
                "a path": PATH.search(text),
                "a fit that has not converged": "Not converged" in text,
            }
            found += [f"cell {count} shows {fault}: {text[:200]}" for fault, hit in tests.items() if hit]
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("notebooks", nargs="*", type=Path, default=NOTEBOOKS, help="by default, all")
    paths = parser.parse_args().notebooks
    notebooks = [nbformat.read(path, as_version=4) for path in paths]
    with tempfile.TemporaryDirectory() as folder:
        execute(notebooks, Path(folder))
    for path, notebook in zip(paths, notebooks, strict=True):
        nbformat.write(notebook, path)
        print(f"Wrote {path.name}", *faults(notebook), sep="\n  Mend this: ")
    return int(any(map(faults, notebooks)))


if __name__ == "__main__":
    sys.exit(main())
