"""Set-up for the other scripts, with only Python and pip: a virtual environment in .venv, made once."""

import hashlib
import os
import re
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HOME = ROOT / ".venv"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def run(*arguments: str, extra: str = "", folder: Path | None = None) -> int:
    """Run the environment's Python, after installing the package (and an ``extra``) if that is needed."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("bayes-fertility needs Python 3.11 or later.")
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()[:12]
    done = HOME / f"installed-{digest}-{extra}"
    if not any(HOME.glob(f"installed-{digest}-{extra or '*'}")):
        print(f"Installing into {HOME}. This takes a few minutes, once.", flush=True)
        if not PYTHON.exists():
            venv.create(HOME, with_pip=True, symlinks=os.name != "nt")
        target = f".[{extra}]" if extra else "."
        if subprocess.call([PYTHON, "-m", "pip", "install", "--quiet", "--editable", target], cwd=ROOT):
            sys.exit(f"The installation failed. Mend what pip reports, or delete {HOME}, and run this again.")
        done.touch()
    process = subprocess.Popen([PYTHON, *arguments], cwd=folder)
    while True:
        try:
            return process.wait()
        except KeyboardInterrupt:  # it reaches the child too, which needs a moment to save its draws
            continue


def into(name: str) -> list[str]:
    """This script's arguments, with out/NAME as the output unless they give one."""
    arguments = sys.argv[1:]
    if not any(argument.startswith(("-o", "--output")) for argument in arguments):
        arguments += ["-o", str(Path("out", name))]
    return arguments


def sample(model: str) -> int:
    """`fit --analyse` of models/MODEL.py, with this script's arguments, by default into out/MODEL."""
    arguments = into(model)
    file = ROOT / "models" / f"{model.replace('-', '_')}.py"
    if "--all-variants" in arguments or re.search(r"--method[ =]ml\b", " ".join(arguments)):
        print(f"This fits the spec, so any edits to {file.name} have no effect.")
    elif not any(argument.startswith("--model-file") for argument in arguments):
        arguments += ["--model-file", str(file)]
    analyse = ["--analyse"] * ("--all-variants" not in arguments)  # first, so that --no-analyse overrules it
    return run("-m", "bayes_fertility", "fit", model, *analyse, *arguments)
