"""NUTS with no settings: warm up, and draw until converged."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_fertility.common.progress import Progress
from bayes_fertility.families.base import refined
from bayes_fertility.inference import quadrature
from bayes_fertility.inference.sampling.convergence import ConvergenceMonitor, in_different_modes
from bayes_fertility.inference.sampling.density import Density
from bayes_fertility.inference.sampling.traces import Checkpoint, Trace
from bayes_fertility.inference.sampling.trajectories import Point, Statistics
from bayes_fertility.inference.sampling.warmup import size_quadrature_on, warm_up
from bayes_fertility.inference.settings import MAX_DRAWS, Settings
from bayes_fertility.numerics import evenly

LOOK_EVERY = 50  # draws per chain between looks at the diagnostics
MIN_DRAWS = 250
GIVE_UP = 500  # draws per chain after which chains that stay in different modes are stopped
CHECKPOINT_SECONDS = 5.0


@dataclass(frozen=True)
class Sampled:
    trace: Trace
    density: Density  # with the quadrature that the draws were made under
    sizing: quadrature.Sizing
    discarded: int  # draws per chain, made under a quadrature that proved too coarse
    resumed_from: int


class Sampler:
    """A checkpoint holds no preconditioner: the warm-up is run again, and gives the same one."""

    def __init__(
        self, density: Density, settings: Settings, progress: Progress, checkpoint: Checkpoint | None
    ) -> None:
        self._settings, self._progress, self._checkpoint = settings, progress, checkpoint
        self._chains, self._sizing = warm_up(density, settings, progress)
        self._pieces: list[Trace] = []  # the draws so far, which are joined only at the end
        self._discarded, self._next_save = 0, 0.0
        self._monitor, self._cap = ConvergenceMonitor(), settings.draws or MAX_DRAWS
        if checkpoint and (saved := checkpoint.load()):
            self._resume(*saved)

    @property
    def _drawn(self) -> int:
        return sum(map(len, self._pieces))

    def _all(self, name: str) -> np.ndarray:
        return np.concatenate([piece.arrays[name] for piece in self._pieces], axis=1)

    def sample(self) -> Sampled:
        fixed, resumed_from = self._settings.draws, self._drawn
        while True:
            drawn = _next_look(self._drawn, self._cap)
            self._draw_to(drawn)
            values = self._all("values")[..., self._chains.density.varies]
            done = drawn == self._cap
            if not (done or fixed) and drawn >= MIN_DRAWS:
                done = self._monitor.converged(values) or (
                    drawn >= GIVE_UP and any(in_different_modes(values))
                )
            if (done or drawn == LOOK_EVERY) and not self._quadrature_holds():
                self._pieces, self._discarded, self._monitor = (
                    [],
                    self._discarded + drawn,
                    ConvergenceMonitor(),
                )
            elif done:
                trace = Trace.drained(self._pieces)
                return Sampled(trace, self._chains.density, self._sizing, self._discarded, resumed_from)

    def _draw_to(self, total: int) -> None:
        chains = self._chains
        checked = bool(chains.density.marginal and chains.density.tuning.kernel.finer())

        def keep(point: Point, statistics: Statistics) -> dict[str, Any]:
            position = chains.preconditioner.position(point.position)
            kept = statistics._asdict() | vars(chains.density.record(position))
            return kept | {"position": position[: len(position) * checked].astype(np.float32)}

        # Positions are as long as there are clusters, and the check needs only a few of them.
        every = max(1, _next_look(0, self._cap) * self._settings.chains // quadrature.DRAWS)
        ess = f" (least ESS so far {self._monitor.least_ess:.0f})" if self._monitor.least_ess > 0 else ""
        stage = f"Drawing{' again, with a finer quadrature' * bool(self._discarded)}{ess}"
        pieces, whitened = self._pieces, chains.whitened
        try:
            for stretch in chains.advance(total - self._drawn, keep):
                new, first = Trace.of(stretch), -sum(map(len, pieces)) % every
                new.arrays["position"] = new.arrays["position"][:, first::every].copy()
                pieces, whitened = [*pieces, new], chains.whitened
                if self._checkpoint and time.monotonic() > self._next_save:
                    self._save(pieces, whitened)
                self._progress(stage, sum(map(len, pieces)), self._settings.draws or max(MIN_DRAWS, total))
        except KeyboardInterrupt:
            self._save(pieces, whitened)
            raise
        if new_pieces := pieces[len(self._pieces) :]:
            self._pieces.append(Trace.drained(new_pieces))

    def _quadrature_holds(self) -> bool:
        """Check the quadrature on the draws, and refine it if it fails."""
        kept = self._all("position")
        if not kept.size:
            return True
        positions = evenly(kept.reshape(-1, kept.shape[2]), quadrature.DRAWS).astype(float)
        holds = self._size_quadrature(positions, ahead=False)
        if not holds:
            self._size_quadrature(positions, ahead=True)
        return holds

    def _size_quadrature(self, positions: np.ndarray, ahead: bool) -> bool:
        self._chains.density, found = size_quadrature_on(
            self._chains.density, positions, self._settings, ahead
        )
        self._sizing = replace(found, steps=self._sizing.steps + found.steps)
        return not found.steps

    def _save(self, pieces: list[Trace], whitened: np.ndarray) -> None:
        if self._checkpoint and pieces:
            began = time.monotonic()
            state = {"steps": self._sizing.steps, "error": self._sizing.error, "discarded": self._discarded}
            self._checkpoint.save(pieces, state | {"places": whitened.tolist()})
            self._next_save = began + max(CHECKPOINT_SECONDS, 50 * (time.monotonic() - began))

    def _resume(self, pieces: list[Trace], state: dict[str, Any]) -> None:
        chains = self._chains
        self._pieces, self._discarded = pieces, state["discarded"]
        chains.whitened = np.array(state["places"])
        chains.moves += self._drawn + self._discarded
        kernel = refined(self._sizing.kernel, state["steps"][len(self._sizing.steps) :])
        self._sizing = quadrature.Sizing(kernel, tuple(state["steps"]), state["error"])
        chains.density = chains.density.with_tuning(kernel=kernel, steps=self._sizing.steps)


def _next_look(drawn: int, cap: int) -> int:
    """The draws per chain at which to look next: early on, from `MIN_DRAWS` every 50, then every tenth."""
    look = LOOK_EVERY
    while look <= drawn:
        look = max(MIN_DRAWS, look + max(LOOK_EVERY, look // 500 * 50))
    return min(look, cap)
