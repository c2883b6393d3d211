"""Draws as plain arrays: how they are joined, kept in a checkpoint, and labelled for ArviZ."""

import json
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from bayes_fertility.blocks.sample import MOTHER_DIM
from bayes_fertility.common.files import replacing
from bayes_fertility.errors import InputError
from bayes_fertility.families.added import POSITION
from bayes_fertility.families.likelihood import Likelihood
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

    def beside(self, others: Sequence["Output"]) -> Self:
        """With a dimension of its own where another has other labels, and with mothers by position."""
        taken = {dim: list(labels) for other in others for dim, labels in other.coords.items()}
        coords: dict[str, Sequence[Any]] = {}
        for dim, labels in self.coords.items():
            if dim == MOTHER_DIM:
                dim, labels = POSITION, list(range(len(labels)))
            coords[dim if taken.get(dim, list(labels)) == list(labels) else f"{self.name}_{dim}"] = labels
        return replace(self, coords=coords)


@dataclass(frozen=True)
class Trace:
    """Every array is (chains, draws, ...): the fields of `density.Recorded`, the `Statistics`, and
    the `position` of some of the draws, if a quadrature is to be checked there."""

    arrays: dict[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.arrays["values"].shape[1] if self.arrays else 0

    @classmethod
    def of(cls, draws: Sequence[Sequence[Mapping[str, Any]]]) -> Self:
        """From each chain's draws."""
        return cls({name: np.array([[draw[name] for draw in own] for own in draws]) for name in draws[0][0]})

    @classmethod
    def drained(cls, pieces: Sequence["Trace"]) -> Self:
        """The ``pieces`` end to end. Each is emptied as it is copied, so that no draws are held twice."""
        arrays = {}
        for name, (chains, _, *shape), dtype in [(k, a.shape, a.dtype) for k, a in pieces[0].arrays.items()]:
            ends = np.cumsum([piece.arrays[name].shape[1] for piece in pieces])
            arrays[name] = np.empty((chains, ends[-1], *shape), dtype)
            for piece, part in zip(pieces, np.split(arrays[name], ends[:-1], axis=1), strict=True):
                part[...] = piece.arrays.pop(name)
        return cls(arrays)

    @property
    def divergences(self) -> int:
        return int(self.arrays["diverging"].sum()) if self else 0

    def labelled(self, outputs: Sequence[Output], likelihood: Likelihood) -> xr.DataTree:
        groups = {"posterior": labelled(self.arrays["values"], outputs)}
        if names := [name for name in Statistics._fields if name in self.arrays]:
            groups["sample_stats"] = xr.merge(
                labelled(self.arrays[name][..., None], [Output(name, (), {})]) for name in names
            )
        if likelihood.clusters:
            labels = [level_name(label) for label in likelihood.cluster_labels]
            coords: dict = {"cluster_id": labels, "effect": list(likelihood.problem.effects.rows)}
            output = Output("cluster_effect", (len(labels), len(coords["effect"])), coords)
            groups["effects"] = labelled(np.asarray(self.arrays["cluster_effects"], np.float32), [output])
        return xr.DataTree.from_dict(groups)


def labelled(values: np.ndarray, outputs: Sequence[Output]) -> xr.Dataset:
    """From (chains, draws, the outputs end to end)."""
    sample = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])}
    ends = np.cumsum([np.prod(output.shape, dtype=int) for output in outputs], dtype=int)
    arrays = {}
    for output, piece in zip(outputs, np.split(values, ends[:-1], axis=2), strict=False):
        shape, coords = (*values.shape[:2], *output.shape), sample | output.coords
        arrays[output.name] = xr.DataArray(piece.reshape(shape), coords=coords, dims=list(coords))
    return xr.Dataset(arrays)


@dataclass(frozen=True)
class Checkpoint:
    """The draws so far of the run that ``key`` identifies, in a file that is replaced whole."""

    path: Path
    key: str

    def save(self, pieces: Sequence[Trace], state: Mapping[str, Any]) -> None:
        notes = np.array(json.dumps({"key": self.key, "pieces": len(pieces), **state}))
        # A full disk must not end the run: its result may yet be saved on another.
        with suppress(InputError), replacing(self.path) as scratch, scratch.open("wb") as file:
            arrays: dict[str, Any] = {
                f"{i}.{name}": array for i, piece in enumerate(pieces) for name, array in piece.arrays.items()
            }
            np.savez(file, notes=notes, **arrays)

    def load(self) -> tuple[list[Trace], dict[str, Any]] | None:
        """None if there is none, or if it is damaged or belongs to another run."""
        try:
            with np.load(self.path, allow_pickle=False) as file:
                state = json.loads(str(file["notes"]))
                if state.pop("key") != self.key:
                    return None
                names = [name.removeprefix("0.") for name in file if name.startswith("0.")]
                pieces = range(state.pop("pieces"))
                return [Trace({name: file[f"{i}.{name}"] for name in names}) for i in pieces], state
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
