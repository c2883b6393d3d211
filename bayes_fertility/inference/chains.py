"""Chains of nutpie's NUTS, running in the background while their draws are read."""

from collections.abc import Callable
from typing import Any

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc

from bayes_fertility.errors import InputError
from bayes_fertility.inference.density import Density, Recorded
from bayes_fertility.inference.geometry import Geometry
from bayes_fertility.inference.traces import STATISTICS, Trace


class Chains:
    """A context manager: the chains stop when it is left. Their draws depend on the seed, not on timing."""

    def __init__(
        self, density: Density, geometry: Geometry, chains: int, jitter: float, **options: Any
    ) -> None:
        """``options`` go to nutpie: `tune`, `draws`, `seed` and `target_accept`."""
        self._density, self._geometry, self._tune = density, geometry, options["tune"]
        self._seen = [0] * chains
        self._records: list[list[Recorded]] = [[] for _ in range(chains)]
        self._positions: list[list[np.ndarray]] = [[] for _ in range(chains)]
        size = len(geometry.centre)
        model = from_pyfunc(
            size,
            lambda: self._log_density,
            self._recorder,
            [np.dtype(float)],
            [(1,)],
            ["first"],
            make_initial_point_fn=lambda seed: jitter * np.random.default_rng(seed).standard_normal(size),
        )
        self._sampler = nutpie.sample(
            model,
            chains=chains,
            cores=chains,
            blocking=False,
            progress_bar=False,
            save_warmup=False,
            **options,
        )

    def __enter__(self) -> "Chains":
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._finished:
            self._sampler.cancel()

    _finished: Any = None  # nutpie's trace, once it has given it up

    @property
    def warmed(self) -> int:
        return min(*self._seen, self._tune)

    @property
    def drawn(self) -> int:
        """Draws that every chain has. nutpie stores a draw's statistics a moment after we record it."""
        return max(0, min(map(len, self._records)) - (self._finished is None))

    def wait(self, seconds: float) -> None:
        if self._finished is None:
            try:
                self._finished = self._sampler.wait(timeout=seconds)
            except TimeoutError:
                pass
            except RuntimeError as error:
                self._finished = True
                raise InputError(
                    "NUTS could not start or go on: the model's density is not finite near its start. "
                    f"Check the priors, or try --method ml. The sampler said: {str(error).splitlines()[0]}"
                ) from error

    def trace(self, draws: int) -> Trace:
        """The first ``draws`` of each chain."""
        if not draws:
            return Trace()
        statistics = (self._finished or self._sampler.inspect())["sample_stats"]
        arrays = {
            name: statistics["logp" if name == "lp" else name].to_numpy()[:, :draws] for name in STATISTICS
        }
        for name in ("values", "log_prior", "cluster_effects"):
            arrays[name] = np.array([[getattr(r, name) for r in chain[:draws]] for chain in self._records])
        return Trace(
            arrays | {"diverging": arrays["diverging"] == 1, "n_steps": arrays["n_steps"].astype(int)}
        )

    def positions(self, draws: int, count: int) -> np.ndarray:
        """About ``count`` positions, spread over the first ``draws`` of every chain."""
        kept = [y for chain in self._positions for y in chain[: -(-draws // _THINNING)]]
        chosen = np.unique(np.linspace(0, len(kept) - 1, count).astype(int))
        return np.array([self._geometry.position(kept[i]) for i in chosen])

    def _log_density(self, y: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            value, gradient = self._geometry.evaluate(self._density, y)
            return (value, gradient) if np.isfinite(gradient.sum()) else (-np.inf, np.zeros_like(y))

    def _recorder(self, seed: int, other_seed: int, chain: int) -> Callable[[np.ndarray], dict]:
        def record(y: np.ndarray) -> dict[str, np.ndarray]:
            self._seen[chain] += 1
            if self._seen[chain] > self._tune:
                if self._density.fast and len(self._records[chain]) % _THINNING == 0:
                    self._positions[chain].append(y.copy())
                self._records[chain].append(self._density.record(self._geometry.position(y)))
            return {"first": y[:1].copy()}

        return record


_THINNING = 4
