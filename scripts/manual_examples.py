"""Run the tutorial and the how-to pages as a reader would, and write what they print back into them.

    python scripts/manual_examples.py ZZBR62DT.zip [--page docs/tutorial.md] [-o DIR]

The file is the births file of DHS's model survey. On a page, an `sh` or `python` block is run, and a `text`
block right after it receives its output. A block that follows the words "save ... as `NAME`:" is saved
under that name. Pictures go to docs/figures. The numbers in a page's sentences are not updated, so read them
against the new output.
"""

import argparse
import contextlib
import io
import os
import re
import shlex
import shutil
import textwrap
from collections.abc import Callable
from pathlib import Path

from bayes_fertility import cli

DOCS = Path(__file__).resolve().parents[1] / "docs"
PAGES = [DOCS / "tutorial.md", *sorted(DOCS.glob("how-to/*.md"))]
SURVEY = "ZZBR62DT.zip"
WIDTH = 96
BLOCK = re.compile(r"^```(?P<kind>\w*)\n(?P<code>.*?)^```\n(?P<output>\n```text\n.*?^```\n)?", re.M | re.S)


def commands(code: str) -> list[list[str]]:
    """The arguments of each `bayes-fertility` command in a block."""
    lines = re.findall(r"^(?:\$ )?bayes-fertility (.*)", code.replace("\\\n", " "), re.M)
    return [shlex.split(line, comments=True) for line in lines]


def run_command(arguments: list[str], accepted: tuple[int, ...] = (0,)) -> None:
    try:
        cli.main(arguments)
    except SystemExit as stopped:
        if stopped.code not in accepted:
            raise RuntimeError(f"`{shlex.join(arguments)}` exited with {stopped.code}") from None


def wrapped(line: str) -> str:
    """Only a terminal wraps the commands' long sentences, and here their output is captured."""
    if re.match(r" \S", line):  # a row of a table
        return line.rstrip()
    return textwrap.fill(line, WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def follow(page: str, run: Callable[[list[str]], None] = run_command) -> str:
    """Follow a page's text in the current folder, and return it with fresh output."""
    names: dict[str, object] = {}

    def step(block: re.Match[str]) -> str:
        kind, code = block["kind"], block["code"]
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if named := re.search(r"[Ss]ave [\w ]+ as `(\S+)`:\s+\Z", page[: block.start()]):
                Path(named[1]).write_text(code, encoding="utf-8")
            elif kind == "python":
                exec(code, names)
            elif kind == "sh":
                for arguments in commands(code):
                    run(arguments)
        text = re.sub(r" in \d+ s\.", " in … s.", printed.getvalue())  # the seconds depend on the machine
        lines = "\n".join(wrapped(line) for line in text.strip("\n").splitlines())
        return f"```{kind}\n{code}```\n" + (f"\n```text\n{lines}\n```\n" if block["output"] else "")

    return BLOCK.sub(step, page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("survey", type=Path)
    parser.add_argument("--page", type=Path, action="append", help="only this page; repeatable")
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("out/examples"), help="a folder without fits"
    )
    options = parser.parse_args()
    pages = [page.resolve() for page in options.page or PAGES]
    options.output.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(options.survey, options.output / SURVEY)
    os.environ["COLUMNS"] = str(WIDTH)
    with contextlib.chdir(options.output):
        for page in pages:
            page.write_text(follow(page.read_text(encoding="utf-8")), encoding="utf-8")
        for picture in Path().glob("*.png"):
            shutil.copy(picture, DOCS / "figures")


if __name__ == "__main__":
    main()
