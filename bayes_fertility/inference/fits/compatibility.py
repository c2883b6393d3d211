"""The differences between ArviZ 0.23, which Python 3.11 gets, and ArviZ 1."""

import functools
import sys
from importlib.metadata import version
from typing import Any

import xarray as xr

_CONVERTER = "convert_to_inference_data"


def loo_result(**fields: Any) -> Any:
    """What `arviz_stats.compare` takes. It has a class of its own from arviz-stats 1.3."""
    from arviz_stats import utils

    return getattr(utils, "ELPDDataLOO", functools.partial(utils.ELPDData, kind="loo"))(**fields)


@functools.cache
def let_arviz_read_trees() -> None:
    """ArviZ 0.23 can convert a DataTree, but its functions raise a TypeError instead of doing so."""
    if not version("arviz").startswith("0."):
        return
    import arviz

    original: Any = getattr(arviz, _CONVERTER)

    @functools.wraps(original)
    def convert(data: Any, **options: Any) -> Any:
        if isinstance(data, xr.DataTree):
            data = arviz.InferenceData.from_datatree(data) if data.children else data.to_dataset()
        return original(data, **options)

    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == "arviz" and vars(module).get(_CONVERTER) is original:
            setattr(module, _CONVERTER, convert)
