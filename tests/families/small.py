"""A small model of each family, for what must hold in all of them."""

import numpy as np
import pandas as pd

from bayes_fertility.spec import parse_spec

# TERMS stands where a test puts its own.
SPECS = {
    "sequence": """death_before = 12
        equations = { mortality = "TERMS", first_mortality = "1", interval = "1", continuation = "1" }""",
    "duration": 'equations.interval = "TERMS"',
    "cox": 'equations.interval = "TERMS"',
    "monthly": 'death_before = 12\nequations = { birth = "1", mortality = "TERMS" }',
    "hazards": 'equations = { birth = "1", death = "TERMS" }',
}


def small_spec(family, terms, **changes):
    text = f'family = "{family}"\neffects = {{ mother = false, cluster = false }}\n{SPECS[family]}'
    return parse_spec(text.replace("TERMS", terms), family).changed(**changes)


def small_births(mothers=150, seed=0):
    """`school` and `group` are the mother's, and have no effect."""
    rng, rows = np.random.default_rng(seed), []
    for mother in range(mothers):
        own = {"mother": mother, "cluster": mother % 10, "mother_born": 960 + rng.integers(60)}
        own |= {"observed_until": 1440, "school": rng.integers(12), "group": ["a", "1", "NA b"][mother % 3]}
        born = own["mother_born"] + 200 + rng.integers(60)
        for _ in range(rng.integers(1, 6)):
            death_age = rng.integers(10) if rng.random() < 0.2 else np.nan
            if born < 1425:
                rows.append(
                    own | {"born": born, "sex": rng.choice(["male", "female"]), "death_age": death_age}
                )
            born += 10 + int(rng.lognormal(3, 0.5))
    return pd.DataFrame(rows)
