"""The `[twin]` of a spec: what a simulated sample needs beyond the published estimates."""

from typing import Annotated, Self

from pydantic import Field, FiniteFloat, model_validator

from bayes_fertility.spec.section import NumberOrExpression, Section

Share = Annotated[float, Field(ge=0, le=1)]


class Margin(Section):
    """The distribution of one variable over women. Give one of:

    - ``shares``: categories with their shares, in any unit; the first is the reference;
    - ``share``: the share of ones in a 0/1 variable;
    - ``mean`` and ``sd``: normal, or gamma with one bound, or beta with both. The two moments are exact;
    - ``lower`` and ``upper`` alone: uniform;
    - ``value``: a number, or an expression in the variables drawn before this one.
    """

    shares: dict[str, Annotated[FiniteFloat, Field(ge=0)]] | None = None
    share: Share | None = None
    mean: FiniteFloat | None = None
    sd: Annotated[FiniteFloat, Field(gt=0)] | None = None
    lower: FiniteFloat | None = None
    upper: FiniteFloat | None = None
    value: NumberOrExpression | None = None
    whole: bool = False  # round down to whole numbers
    by_cluster: bool = False  # one value for all women of a cluster
    assumed: str = ""  # what of this the paper doesn't report

    @model_validator(mode="after")
    def _is_one_distribution(self) -> Self:
        keys = ("shares", "share", "value", "mean", "sd", "lower", "upper")
        given = {key for key in keys if getattr(self, key) is not None}
        simple = given in ({"shares"}, {"share"}, {"value"}, {"lower", "upper"})
        if not simple and given - {"lower", "upper"} != {"mean", "sd"}:
            raise ValueError("give one of: shares; share; value; mean and sd; lower and upper")
        if self.shares is not None and sum(self.shares.values()) <= 0:
            raise ValueError("at least one share must be above 0")
        ordered = [number for number in (self.lower, self.mean, self.upper) if number is not None]
        if ordered != sorted(set(ordered)):
            raise ValueError("lower, mean and upper must rise in that order")
        if len(ordered) == 3 and self.sd:
            lower, mean, upper = ordered
            if self.sd**2 >= (mean - lower) * (upper - mean):
                raise ValueError(f"no distribution between {lower:g} and {upper:g} has that mean and sd")
        return self


class Simulation(Section):
    """A simulated sample. Covariates are drawn in the order written, independently of each other."""

    # For a variant whose estimates are not published: the variant that is simulated instead.
    variant: str | None = None
    mothers: Annotated[int, Field(ge=1)] | None = None
    clusters: Annotated[int, Field(ge=1)] | None = None  # at the size `mothers`; other sizes keep the ratio
    covariates: dict[str, Margin] = {}
    # Parameters by equation and term, on the reported scale, for those that the paper doesn't report.
    assumed: dict[str, dict[str, FiniteFloat]] = {}
    # Where each assumed parameter comes from, and anything else that is assumed, by subject.
    assumptions: dict[str, str] = {}


class MothersSimulation(Simulation):
    """A simulation of whole birth histories.

    The first birth is placed by ``first_birth_year`` or else by ``age_at_interview``. Ages are exact years
    and dates are fractional years. Dates that put the first birth after the interview are drawn again.
    """

    interview_year: Margin = Margin(value=2000)
    age_at_first_birth: Margin = Margin(mean=20, sd=3.5, lower=12)
    age_at_interview: Margin = Margin(lower=15, upper=50)
    first_birth_year: Margin | None = None
    female: Share = 0.488
