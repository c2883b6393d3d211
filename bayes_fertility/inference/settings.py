"""The few choices that a fit takes."""

import math
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from bayes_fertility.errors import InputError, suggest
from bayes_fertility.families.base import Method

Formulation = Literal["fast", "plain"]

SamplerName = Literal["builtin", "nutpie", "pymc"]
PRIOR_DRAWS = 500
MAX_DRAWS = 8000  # per chain, when the number is left to the sampler
CHAINS = 4


def available_cores(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """The cores that this process may use, and no more than a container's CPU quota pays for."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):  # cgroups 2, then 1
        with suppress(OSError, ValueError):  # no such file, or a quota of "max"
            quota, period = map(int, " ".join((cgroup / name).read_text() for name in files).split())
            if quota > 0 and period > 0:
                return min(cores, math.ceil(quota / period))
    return cores


@dataclass(frozen=True)
class Settings:
    method: Method = "nuts"
    formulation: Formulation = "fast"
    draws: int | None = None  # per chain; None draws until converged
    chains: int = CHAINS
    seed: int = 0
    weighted: bool = False
    cores: int | None = None  # None uses all; the draws don't depend on it
    sampler: SamplerName = "builtin"

    def __post_init__(self) -> None:
        problems = [
            f'{name}: "{value}" is unknown; {suggest(value, choices)}'
            for name, value, choices in [
                ("method", self.method, ("nuts", "ml")),
                ("formulation", self.formulation, ("fast", "plain")),
                ("sampler", self.sampler, ("builtin", "nutpie", "pymc")),
            ]
            if value not in choices
        ]
        ranges = [
            ("draws", self.draws, 10, 10**6),
            ("chains", self.chains, 1, 64),
            ("cores", self.cores, 1, 4096),
        ]
        problems += [
            f"{name} must be from {least} to {most:,}, not {value}"
            for name, value, least, most in [*ranges, ("seed", self.seed, 0, 2**63 - 1)]
            if value is not None and not least <= value <= most
        ]
        if self.formulation == "plain" and (self.method == "ml" or self.weighted):
            problems.append(
                "the plain (conditional) formulation samples each mother's random effects, and maximum "
                "likelihood and weights need them integrated out; use the fast (marginal) one"
            )
        if self.method == "ml" and self.sampler != "builtin":
            problems.append("maximum likelihood uses no sampler; leave out one of the two")
        if problems:
            raise InputError.listing("The request", problems)

    @property
    def parallel_chains(self) -> int:
        return min(self.chains, self.cores or available_cores())

    @property
    def threads(self) -> int:
        """For each evaluation of the likelihood."""
        return max(1, (self.cores or available_cores()) // (self.chains if self.method == "nuts" else 1))
