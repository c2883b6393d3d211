"""The PyMC model of a `monthly` spec."""

from bayes_fertility.blocks.assembly import Extension, arguments_of
from bayes_fertility.blocks.sample import Sample
from bayes_fertility.families.monthly.distribution import MonthlyHistories


def add_model(sample: Sample, extend: Extension | None = None) -> None:
    MonthlyHistories("histories", **arguments_of(sample, extend), observed=sample)
