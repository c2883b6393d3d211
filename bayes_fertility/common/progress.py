"""Showing how far a long job has come, in a terminal, a notebook or a log."""

import functools
import inspect
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar
from rich.text import Text

from bayes_fertility.common.display import printable

Progress = Callable[[str, int, int | None], None]  # the stage, the steps done, and their total if known

_LOG_SECONDS = 15
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Caution(str):
    """A notice that shouldn't wait until a long job has ended. Given as a stage, it is printed to stay."""


def announce(progress: Progress, notices: Iterable[str]) -> None:
    for text in notices:
        if isinstance(text, Caution):
            progress(text, 0, None)


def no_progress(stage: str, done: int, total: int | None) -> None:
    pass


@contextmanager
def progress_display(shown: bool | Progress = True) -> Iterator[Progress]:
    """A display, or none; or the caller's own, if ``shown`` is one."""
    console = Console(stderr=True, force_jupyter=False)
    if callable(shown):
        yield shown
    elif not shown:
        yield no_progress
    elif not console.is_terminal or "ipykernel" in sys.modules:
        yield _Log()
    else:
        columns = [SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn()]
        with Bar(*columns, MofNCompleteColumn(), TimeElapsedColumn(), console=console, transient=True) as bar:
            task = bar.add_task("", total=None)

            def update(stage: str, done: int, total: int | None) -> None:
                if isinstance(stage, Caution):
                    console.print(Text(f"Note: {printable(stage)}", "yellow"), soft_wrap=True)
                    return
                bar.tasks[0].total = total  # `update` can't make a known total unknown again
                bar.update(task, description=stage, completed=done)

            yield update


def one_stage(stage: str) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Give a public function that has no steps to count the keyword ``progress``, which shows ``stage``."""

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        @functools.wraps(function)
        def wrapper(*arguments: Any, progress: bool | Progress = False, **keywords: Any) -> _Result:
            with progress_display(progress) as shown:
                shown(stage, 0, None)
                return function(*arguments, **keywords)

        signature = inspect.signature(function)
        added = inspect.Parameter("progress", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=bool)
        parameters = sorted([*signature.parameters.values(), added], key=lambda parameter: parameter.kind)
        wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        other = "Other Parameters\n----------------\nprogress : bool\n    Show that it is at work."
        wrapper.__doc__ = f"{inspect.getdoc(function)}\n\n{other}"
        return wrapper  # type: ignore[return-value]

    return decorate


class _Log:
    """A line for each stage, and one now and then within it."""

    def __init__(self) -> None:
        self._stage, self._due = "", 0.0

    def __call__(self, stage: str, done: int, total: int | None) -> None:
        name = stage.partition(" (")[0]
        stream = sys.stdout if "ipykernel" in sys.modules else sys.stderr
        if isinstance(stage, Caution):
            print(f"Note: {printable(stage)}", file=stream, flush=True)
        elif name != self._stage or time.monotonic() > self._due:
            self._stage, self._due = name, time.monotonic() + _LOG_SECONDS
            print(
                f"{stage}: {done:,} of {total:,}" if done and total else f"{stage}...",
                file=stream,
                flush=True,
            )
