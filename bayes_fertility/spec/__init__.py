"""Specs: validated TOML that describes a model."""

from bayes_fertility.spec.base import Spec
from bayes_fertility.spec.load import load_spec, parse_spec, shipped_names
from bayes_fertility.spec.priors import Prior
from bayes_fertility.spec.section import Section

__all__ = ["Prior", "Section", "Spec", "load_spec", "parse_spec", "shipped_names"]
