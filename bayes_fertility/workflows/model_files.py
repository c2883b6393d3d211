"""Running a Python file that builds a PyMC model. Only a command that names the file ever does."""

import inspect
import runpy
from pathlib import Path
from typing import TYPE_CHECKING

from bayes_fertility.errors import InputError
from bayes_fertility.histories import Data
from bayes_fertility.inference import Settings
from bayes_fertility.spec import Spec

if TYPE_CHECKING:
    import pymc as pm


def build_from(path: Path, spec: Spec, data: Data, settings: Settings) -> "pm.Model":
    """What the file's ``build(data, variant)`` returns. It must be a model of ``spec``."""
    from bayes_fertility.inference.anatomy import Anatomy

    if not path.is_file():
        raise InputError(f"{path} is not a file. Give a Python file that defines build(data, variant).")
    build = runpy.run_path(str(path)).get("build")
    options = {"weighted": settings.weighted} if settings.weighted else {}
    options |= {"formulation": settings.formulation} if settings.formulation == "plain" else {}  # type: ignore[dict-item]
    try:
        inspect.signature(build).bind(data, spec.variant, **options)  # type: ignore[arg-type]
    except TypeError:
        wanted = ", ".join(["data", "variant", *options])
        raise InputError(f"{path} must define build({wanted}), as the files in models/ do.") from None
    model = build(data, spec.variant, **options)  # type: ignore[misc]
    own = Anatomy(model).sample.spec
    if (own.name, own.variant) != (spec.name, spec.variant):
        raise InputError(f"{path} builds {own.label}, not {spec.label}. Name the same model in both.")
    return model
