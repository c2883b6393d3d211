"""Draws as plain arrays: how they are joined, kept in a checkpoint, and labelled for ArviZ."""

import json
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from bayes_fertility.common.files import replacing
from bayes_fertility.errors import InputError
from bayes_fertility.inference.likelihood import Likelihood
from bayes_fertility.inference.sampling.trajectories import Statistics
from bayes_fertility.spec.formula import level_name


@dataclass(frozen=True)
class Output:
    """A variable whose draws are kept."""

    name: str
    shape: tuple[int, ...]
    coords: dict[str, Sequence[Any]]  # by dimension, in order

    @classmethod
    def of(cls, name: str, shape: tuple[int, ...], dims: Sequence[str | None], labels: Mapping) -> Self:
        names = [dims[i] if i < len(dims) and dims[i] else f"{name}_dim_{i}" for i in range(len(shape))]
        coords = {
            str(dim): list(labels.get(dim) or range(size)) for dim, size in zip(names, shape, strict=True)
        }
        return cls(name, shape, dict(coords))


@dataclass(frozen=True)
class Trace:
    """Every array is (chains, draws, ...): the fields of `density.Recorded`, the `Statistics`, and
    the `position`, if a quadrature is to be checked there."""

    arrays: dict[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.arrays["values"].shape[1] if self.arrays else 0

    @classmethod
    def of(cls, draws: Sequence[Sequence[Mapping[str, Any]]]) -> Self:
        """From each chain's draws."""
        return cls({name: np.array([[draw[name] for draw in own] for own in draws]) for name in draws[0][0]})

    @classmethod
    def joined(cls, traces: Sequence["Trace"]) -> Self:
        parts = [trace.arrays for trace in traces if trace] or [{}]
        return cls({name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]})

    @property
    def divergences(self) -> int:
        return int(self.arrays["diverging"].sum()) if self else 0

    def labelled(self, outputs: Sequence[Output], likelihood: Likelihood) -> xr.DataTree:
        chains, draws, _ = self.arrays["values"].shape
        sample = {"chain": np.arange(chains), "draw": np.arange(draws)}

        def array(values: np.ndarray, coords: Mapping[str, Sequence[Any]]) -> xr.DataArray:
            shape = (chains, draws, *map(len, coords.values()))
            return xr.DataArray(values.reshape(shape), coords=sample | dict(coords), dims=[*sample, *coords])

        ends = np.cumsum([np.prod(output.shape, dtype=int) for output in outputs])
        pieces = np.split(self.arrays["values"], ends[:-1], axis=2)
        groups = {
            "posterior": {o.name: array(piece, o.coords) for o, piece in zip(outputs, pieces, strict=True)}
        }
        if statistics := [name for name in (*Statistics._fields, "log_prior") if name in self.arrays]:
            groups["sample_stats"] = {name: array(self.arrays[name], {}) for name in statistics}
        if likelihood.clusters:
            labels = [level_name(label) for label in likelihood.cluster_labels]
            coords = {"effect": list(likelihood.problem.effects.rows), "cluster_id": labels}
            effects = array(self.arrays["cluster_effects"].astype(np.float32), coords)
            groups["effects"] = {"cluster_effect": effects.transpose(*sample, "cluster_id", "effect")}
        return xr.DataTree.from_dict({name: xr.Dataset(group) for name, group in groups.items()})


@dataclass(frozen=True)
class Checkpoint:
    """The draws so far of the run that ``key`` identifies, in a file that is replaced whole."""

    path: Path
    key: str

    def save(self, trace: Trace, state: Mapping[str, Any]) -> None:
        notes = np.array(json.dumps({"key": self.key, **state}))
        # A full disk must not end the run: its result may yet be saved on another.
        with suppress(InputError), replacing(self.path) as scratch, scratch.open("wb") as file:
            arrays: dict[str, Any] = {"notes": notes, **trace.arrays}
            np.savez(file, **arrays)

    def load(self) -> tuple[Trace, dict[str, Any]] | None:
        """None if there is none, or if it is damaged or belongs to another run."""
        try:
            with np.load(self.path, allow_pickle=False) as file:
                arrays = dict(file)
            state = json.loads(str(arrays.pop("notes")))
            return (Trace(arrays), state) if state.pop("key") == self.key else None
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
