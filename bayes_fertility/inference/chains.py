"""Chains of nutpie's NUTS, running in the background while their draws are read."""

import threading
import time
import warnings
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc

from bayes_fertility.errors import InputError
from bayes_fertility.inference.density import Density, Recorded
from bayes_fertility.inference.geometry import Geometry
from bayes_fertility.inference.traces import STATISTICS, Trace

_THINNING = 4  # of the positions that are kept
# A fast formulation's chains wait at these multiples of the warm-up, while their quadrature is sized.
# There are several, because a rule that is too coarse also keeps them from where it errs most.
_PAUSES = (0.4, 0.75, 1.6)
_RECENT = 36  # positions that a pause is judged on


class _Chain:
    """Each chain has its own sampler, because nutpie doesn't tell a Python model which chain calls it."""

    def __init__(self, density: Density, geometry: Geometry, **options: Any) -> None:
        self.density, self._geometry, self._tune = density, geometry, options["tune"]
        self._pauses = [round(share * self._tune) for share in _PAUSES] if density.fast else []
        self.recent: deque[np.ndarray] = deque(maxlen=_RECENT)
        self.paused, self.released = False, threading.Semaphore(0)
        self.seen = 0
        self.forgotten = 0  # draws made under a rule that was then refined
        self.records: list[Recorded] = []
        self.positions: list[np.ndarray] = []
        self.finished: Any = None  # nutpie's trace, once it has given it up
        size, jitter = len(geometry.centre), 1.0 if density.fast else 0.05
        model = from_pyfunc(
            size,
            lambda: self._log_density,
            lambda *_: self._record,
            [np.dtype(float)],
            [(1,)],
            ["first"],
            make_initial_point_fn=lambda seed: jitter * np.random.default_rng(seed).standard_normal(size),
        )
        self._sampler = nutpie.sample(
            model, chains=1, cores=1, blocking=False, progress_bar=False, save_warmup=False, **options
        )

    def poll(self) -> None:
        if self.finished is not None:
            return
        try:
            self.finished = self._sampler.wait(timeout=0.001)
        except TimeoutError:
            pass
        except RuntimeError as error:
            self.finished = True
            raise InputError(
                "NUTS could not start or go on: the model's density is not finite near its start. "
                f"Check the priors, or try --method ml. The sampler said: {str(error).splitlines()[0]}"
            ) from error

    def stop(self) -> None:
        self.released.release(len(_PAUSES))
        if self.finished is None:
            self._sampler.cancel()
        self._sampler = None  # it refers back to this chain, in a way that Python can't collect

    def arrays(self, draws: int) -> dict[str, np.ndarray]:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of its empty warm-up
            statistics = (self._sampler.inspect() if self.finished is None else self.finished)["sample_stats"]
        arrays = {
            name: statistics[theirs].to_numpy()[0, self.forgotten :][:draws]
            for name, theirs in STATISTICS.items()
        }
        for name in vars(self.records[0]):
            arrays[name] = np.array([getattr(record, name) for record in self.records[:draws]])
        return arrays | {"diverging": arrays["diverging"] == 1, "n_steps": arrays["n_steps"].astype(int)}

    def _log_density(self, y: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            value, gradient = self._geometry.evaluate(self.density, y)
            return (value, gradient) if np.isfinite(gradient.sum()) else (-np.inf, np.zeros_like(y))

    def _record(self, y: np.ndarray) -> dict[str, np.ndarray]:
        self.seen += 1
        if self.seen <= max(self._pauses, default=0):
            self.recent.append(self._geometry.position(y))
        if self.seen > self._tune:
            position = self._geometry.position(y)
            if self.density.fast and len(self.records) % _THINNING == 0:
                self.positions.append(position)
            self.records.append(self.density.record(position))
        if self.seen in self._pauses:
            self.paused = True
            self.released.acquire()
        return {"first": y[:1].copy()}


class Chains:
    """A context manager: the chains stop when it is left. Their draws depend on the seeds, not on timing."""

    def __init__(self, density: Density, geometry: Geometry, seeds: Sequence[int], **options: Any) -> None:
        """``options`` go to nutpie: `tune`, `draws` and `target_accept`."""
        options["draws"] += round((max(_PAUSES) - 1) * options["tune"])  # in case they are forgotten
        self._chains = [_Chain(density, geometry, seed=seed, **options) for seed in seeds]

    def __enter__(self) -> "Chains":
        return self

    def __exit__(self, *exception: object) -> None:
        for chain in self._chains:
            chain.stop()

    @property
    def seen(self) -> int:
        """Steps of warm-up and draws that every chain has made."""
        return min(chain.seen for chain in self._chains)

    @property
    def drawn(self) -> int:
        """Draws that every chain has. nutpie stores a draw's statistics a moment after we record it."""
        return max(0, min(len(chain.records) - (chain.finished is None) for chain in self._chains))

    def paused_at(self, count: int) -> np.ndarray | None:
        """If all chains are waiting for `release`, about ``count`` of their latest positions."""
        if not all(chain.paused for chain in self._chains):
            return None
        return _spread([position for chain in self._chains for position in chain.recent], count)

    def release(self, density: Density) -> None:
        """Go on with ``density``, which may have a finer quadrature: the draws so far are then forgotten."""
        for chain in self._chains:
            if density.likelihood.kernel is not chain.density.likelihood.kernel:
                chain.forgotten += len(chain.records)
                chain.records, chain.positions = [], []
            chain.density, chain.paused = density, False
            chain.released.release()

    def wait(self, seconds: float) -> None:
        time.sleep(seconds)
        for chain in self._chains:
            chain.poll()

    def trace(self, draws: int) -> Trace:
        """The first ``draws`` of each chain."""
        each = [chain.arrays(draws) for chain in self._chains] if draws else [{}]
        return Trace({name: np.array([arrays[name] for arrays in each]) for name in each[0]})

    def positions(self, draws: int, count: int) -> np.ndarray:
        """About ``count`` positions, spread over the first ``draws`` of every chain."""
        kept = [position for chain in self._chains for position in chain.positions[: -(-draws // _THINNING)]]
        return _spread(kept, count)


def _spread(positions: list[np.ndarray], count: int) -> np.ndarray:
    return np.array([positions[i] for i in np.unique(np.linspace(0, len(positions) - 1, count).astype(int))])
