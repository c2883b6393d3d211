"""The differences between ArviZ 0.23, which Python 3.11 gets, and ArviZ 1."""

import functools
from importlib.metadata import version
from typing import Any

import xarray as xr


def loo_result(**fields: Any) -> Any:
    """What `arviz_stats.compare` takes. It has a class of its own from arviz-stats 1.3."""
    from arviz_stats import utils

    return getattr(utils, "ELPDDataLOO", functools.partial(utils.ELPDData, kind="loo"))(**fields)


def for_arviz(tree: xr.DataTree) -> xr.DataTree:
    """The same tree, which the installed ArviZ can now read."""
    if type(tree) is xr.DataTree and _needs_inference_data():
        tree.__class__ = InferenceTree
    return tree


@functools.cache
def _needs_inference_data() -> bool:
    if not version("arviz").startswith("0."):
        return False
    from arviz import InferenceData

    InferenceData.register(InferenceTree)
    return True


class InferenceTree(xr.DataTree):
    """A DataTree that also offers what ArviZ 0.23 uses of an `InferenceData`: groups that are datasets."""

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        return _Group.of(found) if isinstance(found, xr.DataTree) and found.is_leaf else found

    def __getattr__(self, name: str) -> Any:
        return self[name] if not name.startswith("_") and name in self.children else super().__getattr__(name)

    @property
    def groups(self) -> "_Paths":
        return _Paths(super().groups)


class _Paths(tuple[str, ...]):
    """A DataTree's `groups` are paths, and an InferenceData's is a method that gives names."""

    def __call__(self) -> list[str]:
        return [path[1:] for path in self[1:]]


class _Group(xr.Dataset):
    """A node's dataset. It answers as the node would, and passes on a variable that is set or deleted."""

    __slots__ = ("_node",)

    @classmethod
    def of(cls, node: xr.DataTree) -> "_Group":
        group = cls(node.data_vars, node.coords, node.attrs)
        group._node = node
        return group

    def __getattr__(self, name: str) -> Any:
        if name in ("dataset", "ds", "to_dataset", "children", "name", "path") and hasattr(self, "_node"):
            return getattr(self._node, name)
        return super().__getattr__(name)

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key, value)
        self._write_back()

    def __delitem__(self, key: Any) -> None:
        super().__delitem__(key)
        self._write_back()

    def _write_back(self) -> None:
        if hasattr(self, "_node"):  # a dataset that was computed from a group has none
            self._node.dataset = xr.Dataset(self.data_vars, self.coords, self.attrs)
