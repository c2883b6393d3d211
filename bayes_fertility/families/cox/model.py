"""The PyMC model of a `cox` spec."""

from bayes_fertility.blocks.assembly import Extension, arguments_of
from bayes_fertility.blocks.sample import Sample
from bayes_fertility.families.cox.distribution import PartialLikelihood


def add_model(sample: Sample, extend: Extension | None = None) -> None:
    PartialLikelihood("spells", **arguments_of(sample, extend), observed=sample)
