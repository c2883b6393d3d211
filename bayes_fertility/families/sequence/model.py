"""The PyMC model of a `sequence` spec."""

from bayes_fertility.blocks.assembly import Extension, arguments_of
from bayes_fertility.blocks.sample import Sample
from bayes_fertility.families.sequence.distribution import BirthHistories


def add_model(sample: Sample, extend: Extension | None = None) -> None:
    BirthHistories("histories", **arguments_of(sample, extend), observed=sample)
