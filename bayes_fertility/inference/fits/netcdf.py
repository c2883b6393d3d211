"""The format of fit.nc: ArviZ's groups, with everything else as text in the root's attributes."""

import io
import json
import os
import re
import sys
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Final

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fertility.common.files import as_json, replacing
from bayes_fertility.errors import DataError, InputError
from bayes_fertility.spec import Spec, parse_spec

FORMAT_VERSION = 1
# The one that pyproject.toml installs. Each reads what the other writes.
ENGINE: Final = "h5netcdf" if sys.version_info < (3, 15) else "netcdf4"
# Groups that describe single women, and so are never saved.
_OF_WOMEN = ("/log_likelihood", "/prior_predictive", "/posterior_predictive", "/observed_data")
_TYPES = re.compile(r"(u?int|float)(8|16|32|64)|bool(ean)?|object", re.IGNORECASE)


def write(
    path: Path,
    spec: Spec,
    tree: xr.DataTree,
    summary: pd.DataFrame,
    derived: pd.DataFrame,
    tables: Mapping[str, pd.DataFrame],
    notices: tuple[str, ...],
    run: Mapping[str, Any],
) -> None:
    groups = {node.path: node.to_dataset() for node in tree.subtree}
    tree = xr.DataTree.from_dict({at: own for at, own in groups.items() if not at.startswith(_OF_WOMEN)})
    home = spec.home if spec.published else ""  # only published tables are found by a path
    fixed = {"/summary": summary, "/derived": derived}
    encoded = {
        "spec": {"name": spec.name, "variant": spec.variant, "changes": spec.changes, "home": home},
        "run": as_json(run),
        "notices": notices,
        "summary": _columns(summary),
        "derived": _columns(derived),
        "tables": {name: _columns(table) for name, table in tables.items()},
        # Added within format 1: a reader that doesn't know it loses only what JSON does.
        "shapes": {name: _shape(table) for name, table in {**tables, **fixed}.items()},
    }
    tree.attrs = {
        "format_version": FORMAT_VERSION,
        "spec_toml": spec.text,
        "seed": run["seed"],
        "data_sha256": run["digest"],
        **{name: json.dumps(value) for name, value in encoded.items()},
    }
    packed = {"zlib": True, "complevel": 1, "shuffle": True}
    encoding = {"/effects": {"cluster_effect": packed}} if "effects" in tree.children else None
    # HDF5 crashes the interpreter if a disk fills under it, so it writes to memory.
    if ENGINE == "h5netcdf":
        buffer = io.BytesIO()
        # Beside a Dask client, xarray would ask its scheduler for a lock, which needs a file's name.
        config = sys.modules.get("dask.config")
        with config.set(scheduler="synchronous") if config else nullcontext():
            tree.to_netcdf(buffer, engine=ENGINE, encoding=encoding)
        content = buffer.getbuffer()
    else:
        content = tree.to_netcdf(engine=ENGINE, encoding=encoding)
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def read(path: Path) -> dict[str, Any]:
    """The arguments of `write`."""
    try:
        with xr.open_datatree(path, engine=ENGINE) as opened:
            attrs = dict(opened.attrs)
            if attrs["format_version"] > FORMAT_VERSION:
                raise DataError(
                    f"{path} has format {attrs['format_version']}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade bayes-fertility to open it."
                )
            tree = opened.load()
        tree.attrs = {}
        about = json.loads(attrs["spec"])
        shapes = json.loads(attrs.get("shapes", "{}"))
        parts = {
            "spec": parse_spec(attrs["spec_toml"], **about | {"changes": tuple(about["changes"])}),
            "tree": tree,
            "summary": _table(json.loads(attrs["summary"]), shapes.get("/summary")),
            "derived": _table(json.loads(attrs["derived"]), shapes.get("/derived")),
            "tables": {
                name: _table(table, shapes.get(name)) for name, table in json.loads(attrs["tables"]).items()
            },
            "notices": tuple(json.loads(attrs["notices"])),
            "run": json.loads(attrs["run"]),
        }
        if not set(parts["summary"]["equation"]) <= set(tree["posterior"].data_vars):
            raise KeyError("posterior")
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise DataError(
            f"{path} is damaged, or is not a fit of this package. Restore it from a copy, or fit again."
        ) from error
    return parts


def _columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    def plain(value: Any) -> Any:
        return None if value is pd.NA else value.item() if isinstance(value, np.generic) else value

    return {str(name): list(map(plain, column.tolist())) for name, column in table.items()}


def _shape(table: pd.DataFrame) -> dict[str, Any]:
    """What the columns' values don't tell: the rows of a table without columns, and the columns' types."""
    kinds = {
        str(name): column.cat.categories.tolist() if column.dtype == "category" else str(column.dtype)
        for name, column in table.items()
    }
    return {"rows": len(table), "types": kinds}


def _table(columns: dict[str, list[Any]], shape: dict[str, Any] | None) -> pd.DataFrame:
    if not columns:  # the median woman of a model without covariates, which release 0.1.0 saved bare
        return pd.DataFrame(index=range(min(shape["rows"], 1) if shape else 1))
    table = pd.DataFrame(columns)
    for name, kind in (shape["types"] if shape else {}).items():
        if isinstance(kind, list):
            table[name] = pd.Categorical(columns[name], kind)
        elif _TYPES.fullmatch(kind):
            table[name] = pd.Series(columns[name], dtype=kind)
    return table
