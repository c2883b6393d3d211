"""NUTS with no settings: start at the mode, size the quadrature, and draw until converged."""

import time
from dataclasses import asdict, dataclass, field

import numpy as np

from bayes_fertility.families.base import Kernel
from bayes_fertility.inference import quadrature
from bayes_fertility.inference.chains import Chains
from bayes_fertility.inference.convergence import Watch
from bayes_fertility.inference.density import Density
from bayes_fertility.inference.geometry import Geometry, find_start, restandardised
from bayes_fertility.inference.settings import MAX_DRAWS, Settings
from bayes_fertility.inference.traces import Checkpoint, Trace
from bayes_fertility.numerics import in_threads
from bayes_fertility.progress import Progress

LOOK_EVERY = 100  # draws per chain between looks at the diagnostics
MIN_DRAWS = 500
TARGET_ACCEPTS = (0.8, 0.9, 0.96, 0.99)  # each run that diverges is discarded for one with the next
TUNE = {"fast": 100, "plain": 500}
CHECKPOINT_SECONDS = 5.0
_FEWEST_TO_JUDGE = 9  # draws per chain, for the quadrature's error
_OVERSPREAD = 1.25  # of the warm-up's few positions, which miss the tails where a rule errs most


@dataclass
class State:
    """What a run has settled so far, and must keep if it is resumed."""

    runs: int = 0
    caution: int = 0  # position in `TARGET_ACCEPTS`
    steps: list[int] = field(default_factory=list)  # refinements of the quadrature
    quadrature_error: float = 0.0
    discarded_divergences: int = 0
    resumed_from: int = 0


class Sampler:
    def __init__(
        self, density: Density, settings: Settings, progress: Progress, checkpoint: Checkpoint | None
    ) -> None:
        self.density, self.settings, self.progress, self.checkpoint = density, settings, progress, checkpoint
        self.geometry = Geometry.unit(density)
        self.state, self.kept, self._next_save = State(), Trace(), 0.0
        if checkpoint and (saved := checkpoint.load()):
            self.kept, self.state = saved[0], State(**saved[1])
            self.state.resumed_from = len(self.kept)

    def sample(self) -> Trace:
        if fast := self.density.fast:
            self.progress("Finding a start", 0, None)
            kernel = quadrature.refined(fast.likelihood.kernel, self.state.steps)
            self.density, self.geometry = find_start(self.density.with_fast(fast.with_kernel(kernel)))
        while len(self.kept) < self._cap and not self._run():
            pass
        return self.kept

    @property
    def _cap(self) -> int:
        return self.settings.draws or MAX_DRAWS

    def _run(self) -> bool:
        """One run of the chains. False if its draws had to be discarded, for a better run to follow."""
        self.state.runs += 1
        earlier, tune = self.kept, TUNE[self.settings.formulation]
        options = {
            "tune": tune,
            "draws": self._cap - len(earlier),
            "target_accept": TARGET_ACCEPTS[self.state.caution],
        }
        seeds = np.random.SeedSequence([self.settings.seed, self.state.runs]).generate_state(
            self.settings.chains
        )
        watch = Watch()
        with Chains(self.density, self.geometry, seeds.tolist(), **options) as chains:
            try:
                for total in _looks(len(earlier), self._cap):
                    draws = total - len(earlier)
                    self._wait(chains, earlier, draws, watch)
                    self.kept = earlier + chains.trace(draws)
                    if self.kept.divergences and self.state.caution + 1 < len(TARGET_ACCEPTS):
                        self.state.caution += 1
                        self.state.discarded_divergences += self.kept.divergences
                        break
                    done = total == self._cap or (
                        not self.settings.draws
                        and total >= MIN_DRAWS
                        and watch.converged(self.kept.arrays["values"])
                    )
                    if done and self._refine_on(chains, draws):
                        break
                    if done:
                        return True
            except KeyboardInterrupt:
                self._save(earlier + chains.trace(chains.drawn))
                raise
        self.kept = Trace()
        if self.density.fast:
            self._learn(chains.positions(draws, 200))
        return False

    def _wait(self, chains: Chains, earlier: Trace, draws: int, watch: Watch) -> None:
        tune = TUNE[self.settings.formulation]
        while chains.drawn < draws:
            chains.wait(0.02)
            if (positions := chains.paused_at(quadrature.DRAWS)) is not None and chains.drawn < draws:
                if not earlier:  # with room to spare, since a rule that fails at the end costs a second run
                    centre = positions.mean(axis=0)
                    wider = centre + _OVERSPREAD * (positions - centre)
                    self._refine(wider, quadrature.TOLERANCE * (1.0 if chains.drawn else 0.8), thorough=False)
                chains.release(self.density)
            if chains.seen < tune:
                again = ", again with smaller steps or a finer rule" * (self.state.runs > 1 and not earlier)
                self.progress(f"Warming up{again}", chains.seen, tune)
                continue
            ess = f" (least ESS so far {watch.least_ess:.0f})" if watch.least_ess > 0 else ""
            goal = self.settings.draws or max(MIN_DRAWS, len(earlier) + draws)
            self.progress(f"Drawing{ess}", len(earlier) + chains.drawn, goal)
            if self.checkpoint and chains.drawn and time.monotonic() > self._next_save:
                self._save(earlier + chains.trace(chains.drawn))

    def _save(self, trace: Trace) -> None:
        if self.checkpoint and trace:
            began = time.monotonic()
            self.checkpoint.save(trace, asdict(self.state))
            self._next_save = began + max(CHECKPOINT_SECONDS, 50 * (time.monotonic() - began))

    def _refine_on(self, chains: Chains, draws: int) -> bool:
        if self.density.fast is None or draws < _FEWEST_TO_JUDGE:
            return False
        return self._refine(chains.positions(draws, quadrature.DRAWS), quadrature.TOLERANCE, thorough=True)

    def _refine(self, positions: np.ndarray, tolerance: float, thorough: bool) -> bool:
        """Size the quadrature on ``positions``. True if it had to be made finer."""
        fast, flats = self.density.fast, [self.density.flat(position) for position in positions]
        assert fast is not None

        def values(kernel: Kernel) -> np.ndarray:
            evaluate = fast.with_kernel(kernel).evaluate
            return np.array(in_threads(lambda flat: evaluate(flat).value, flats, self.settings.chains))

        sizing = quadrature.size_rule(fast.likelihood.kernel, values, tolerance, thorough=thorough)
        self.density = self.density.with_fast(fast.with_kernel(sizing.kernel))
        self.state.steps += sizing.steps
        self.state.quadrature_error = sizing.error
        return bool(sizing.steps)

    def _learn(self, positions: np.ndarray) -> None:
        """Move the geometry to where the discarded draws were."""
        self.progress("Learning from the first draws", 0, None)
        geometry = self.geometry.recentred(positions.mean(axis=0))
        self.density, geometry = restandardised(self.density, geometry)
        self.geometry = geometry.refitted(self.density, geometry.centre[None])


def _looks(start: int, cap: int) -> list[int]:
    """The numbers of draws per chain at which a run is looked at: every 100, and then every tenth more."""
    looks = [0]
    while looks[-1] < cap:
        looks.append(min(cap, looks[-1] + max(LOOK_EVERY, looks[-1] // 1000 * 100)))
    return [look for look in looks if look > start]
