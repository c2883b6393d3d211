"""The PyMC model of a `duration` spec."""

from bayes_fertility.blocks.assembly import Extension, arguments_of
from bayes_fertility.blocks.sample import Sample
from bayes_fertility.families.duration.distribution import BirthIntervals


def add_model(sample: Sample, extend: Extension | None = None) -> None:
    BirthIntervals("spells", **arguments_of(sample, extend), observed=sample)
