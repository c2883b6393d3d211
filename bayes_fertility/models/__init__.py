"""The papers as PyMC models: `bayes_fertility.models.NAME.build(data=None, variant=None)`.

In a checkout the files are in `models/` at its top, beside the specs.
"""

from bayes_fertility.common.files import shipped

__path__ = [str(shipped("models"))]
