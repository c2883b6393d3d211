"""The small models that `calibration.py` runs, one per family.

Every effect's sd and every scalar has a prior from the spec, or the default one, neither of which depends on
the data. Coefficients keep the default, whitened prior, in a basis that is fixed from one reference sample.
The priors are narrower than the defaults, so that each draw gives lives that a survey could record.
"""

from dataclasses import dataclass

from bayes_fertility.spec import Spec, parse_spec


@dataclass(frozen=True)
class Design:
    text: str
    # By equation: the mean predictor's prior mean and sd, and the prior sd of a whitened coefficient.
    coefficients: dict[str, tuple[float, float, float]]

    def spec(self, name: str) -> Spec:
        return parse_spec(self.text, name)


SEQUENCE = """
family = "sequence"
effects = { mother = true, cluster = true }

[equations]
mortality = "previous_died"
first_mortality = "1"
interval = "died"
continuation = "surviving_boys"

[priors]
interval.sigma = { dist = "LogNormal", mu = -1.0, sigma = 0.15 }
continuation.kappa = { dist = "Beta", alpha = 8, beta = 8 }
mother."sd(interval)" = { dist = "HalfNormal", sigma = 0.2 }
mother."sd(continuation)" = { dist = "HalfNormal", sigma = 0.5 }
cluster."sd(interval)" = { dist = "HalfNormal", sigma = 0.1 }
cluster."sd(continuation)" = { dist = "HalfNormal", sigma = 0.3 }

[twin]
mothers = 96
clusters = 8
age_at_interview = { lower = 25, upper = 45 }

[twin.assumed]
mortality.Intercept = -0.9
first_mortality.Intercept = -0.9
interval = { Intercept = 3.6, sigma = 0.37 }
continuation = { Intercept = 1.0, kappa = 0.5 }
"""

DURATION = """
family = "duration"
distribution = "loglogistic"
effects = { mother = true, cluster = true }
equations = { interval = "female + educated", stopping = "order" }
priors.interval.sigma = { dist = "LogNormal", mu = -1.4, sigma = 0.2 }
priors.cluster."sd(interval)" = { dist = "HalfNormal", sigma = 0.2 }

[twin]
mothers = 60
clusters = 6
follow_up = { lower = 24, upper = 200 }
covariates.educated = { share = 0.4 }
assumed = { interval = { Intercept = 3.5, sigma = 0.25 }, stopping.Intercept = -2.0 }
"""

COX = """
family = "cox"
effects = { mother = true, cluster = true }
equations.interval = "female + educated"
priors.mother."sd(interval)" = { dist = "HalfNormal", sigma = 0.6 }
priors.cluster."sd(interval)" = { dist = "HalfNormal", sigma = 0.3 }

[twin]
mothers = 80
clusters = 8
follow_up = { lower = 24, upper = 200 }
covariates.educated = { share = 0.4 }
assumed.interval.female = 0.0
"""

MONTHLY = """
family = "monthly"
first_age = 18
effects = { mother = true, cluster = true }
equations = { birth = "recent_births + recent_deaths", mortality = "female" }

[priors]
mother."sd(birth)" = { dist = "HalfNormal", sigma = 0.5 }
cluster."sd(birth)" = { dist = "HalfNormal", sigma = 0.25 }
cluster."sd(mortality)" = { dist = "HalfNormal", sigma = 0.4 }

[twin]
mothers = 60
clusters = 6
age_at_interview = { lower = 20, upper = 34 }
assumed = { birth.Intercept = -3.3, mortality.Intercept = -1.0 }
"""

HAZARDS = """
family = "hazards"
effects = { mother = true, cluster = true }
equations = { birth = "last_child_dead + order", death = "previous_child_dead + next_born" }

[priors]
mother."sd(birth)" = { dist = "HalfNormal", sigma = 0.4 }
mother."sd(death)" = { dist = "HalfNormal", sigma = 0.6 }
cluster."sd(birth)" = { dist = "HalfNormal", sigma = 0.2 }
cluster."sd(death)" = { dist = "HalfNormal", sigma = 0.4 }

[twin]
mothers = 80
clusters = 8
age_at_interview = { lower = 22, upper = 36 }
assumed = { birth.Intercept = -3.5, death.Intercept = -5.2 }
"""

DESIGNS = {
    "sequence": Design(
        SEQUENCE,
        {
            "mortality": (-0.9, 0.2, 0.15),
            "first_mortality": (-0.9, 0.2, 0.15),
            "interval": (3.6, 0.1, 0.05),
            "continuation": (1.0, 0.2, 0.2),
        },
    ),
    "duration": Design(DURATION, {"interval": (3.5, 0.2, 0.15), "stopping": (-2.0, 0.4, 0.3)}),
    "monthly": Design(MONTHLY, {"birth": (-3.2, 0.2, 0.15), "mortality": (-1.0, 0.3, 0.3)}),
    "hazards": Design(HAZARDS, {"birth": (-3.5, 0.2, 0.1), "death": (-5.2, 0.3, 0.2)}),
    "cox": Design(COX, {"interval": (0.0, 0.0, 0.25)}),
}
