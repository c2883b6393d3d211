"""The PyMC model of a `hazards` spec."""

from bayes_fertility.blocks.assembly import Extension, arguments_of
from bayes_fertility.blocks.sample import Sample
from bayes_fertility.families.hazards.distribution import SimultaneousHazards


def add_model(sample: Sample, extend: Extension | None = None) -> None:
    SimultaneousHazards("histories", **arguments_of(sample, extend), observed=sample)
