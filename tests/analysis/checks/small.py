"""Small specs whose simulated samples are heavily censored, and whose mothers differ much."""

from bayes_fertility.spec import parse_spec

VARIANTS = """
[effects]
mother = true

[variants.alike]
effects.mother = false
"""

SEQUENCE = """
family = "sequence"
death_before = 12

[equations]
mortality = "previous_died"
first_mortality = "1"
interval = "died + rural"

[twin]
mothers = 1500
age_at_interview = { lower = 17, upper = 35 }
covariates.rural = { share = 0.5 }

[twin.assumed]
mortality = { Intercept = -1.2, previous_died = 0.2 }
first_mortality.Intercept = -1.0
interval = { Intercept = 3.5, died = -0.2, rural = -0.2, sigma = 0.35 }
mother = { "sd(mortality)" = 0.9, "sd(interval)" = 0.3, "loading(first_mortality,mortality)" = 0.9 }
"""

MONTHLY = """
family = "monthly"
first_age = 18
equations = { birth = "recent_births + rural", mortality = "female" }

[twin]
mothers = 2000
age_at_interview = { lower = 19, upper = 30 }
covariates.rural = { share = 0.5 }

[twin.assumed]
birth = { Intercept = -3.5, recent_births = -0.3, rural = 0.3 }
mortality = { Intercept = -1.5, female = -0.1 }
mother = { "sd(birth)" = 0.8, "sd(mortality)" = 1.2 }
"""

_SPELLS = """
equations.interval = "female + rural"

[twin]
mothers = 1000
follow_up = { lower = 0, upper = 120 }
covariates.rural = { share = 0.5 }

[twin.assumed]
"""
DURATION = f"""family = "duration"{_SPELLS}
interval = {{ Intercept = 3.5, female = -0.1, rural = -0.2, sigma = 0.35 }}
mother."sd(interval)" = 0.35
"""
COX = f"""family = "cox"{_SPELLS}
interval = {{ female = 0.2, rural = 0.5 }}
mother."sd(interval)" = 1.0
"""


def small_spec(family, variant=None):
    text = {"sequence": SEQUENCE, "monthly": MONTHLY, "duration": DURATION, "cox": COX}[family]
    return parse_spec(text + VARIANTS, family, variant)
