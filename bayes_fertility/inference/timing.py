"""A fit's time, with compiling counted apart."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


class Stopwatch(event.Listener):
    """While it is running it counts numba's compiling, and whatever is marked as compiling."""

    def __init__(self) -> None:
        self._began = time.perf_counter()
        self._compile, self._depth, self._since = 0.0, 0, 0.0

    def running(self) -> Any:
        return event.install_listener("numba:compiler_lock", self)

    def on_start(self, _: object = None) -> None:
        self._depth += 1
        if self._depth == 1:
            self._since = time.perf_counter()

    def on_end(self, _: object = None) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._compile += time.perf_counter() - self._since

    @contextmanager
    def compiling(self) -> Iterator[None]:
        self.on_start()
        try:
            yield
        finally:
            self.on_end()

    def seconds(self) -> dict[str, float]:
        """`sampling` is everything but compiling: the start, the warm-up, the draws and the summaries."""
        total = time.perf_counter() - self._began
        parts = {"total": total, "compile": self._compile, "sampling": total - self._compile}
        return {name: round(value, 3) for name, value in parts.items()}
