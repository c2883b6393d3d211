"""The model written out month by month, apart from the package: a simulator and a likelihood."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayes_fertility.spec import parse_spec
from bayes_fertility.spec.parameters import as_parameters

SPEC = """
family = "hazards"
effects.mother = true
[equations]
birth = '''log(months_since_birth) + I(mother_age - 25) + order + log(preceding_interval) + last_child_dead
    + surviving_boys + surviving_girls + urban'''
death = '''child_age_group + female + multiple + first_born + I(mother_age - 25) + I(preceding_interval < 24)
    + previous_child_dead + next_born'''
"""
BIRTH = {
    "Intercept": -5.2,
    "log(months_since_birth)": 0.8,
    "I(mother_age - 25)": -0.06,
    "order": 0.05,
    "log(preceding_interval)": -0.05,
    "last_child_dead": 0.6,
    "surviving_boys": -0.2,
    "surviving_girls": -0.1,
    "urban": -0.3,
}
GROUPS = {"1-5": -1.6, "6-11": -1.9, "12-23": -2.3, "24-35": -2.8, "36-59": -3.4}
DEATH = {
    "Intercept": -3.0,
    **{f"child_age_group[T.{group}]": value for group, value in GROUPS.items()},
    "female": -0.2,
    "multiple": 0.8,
    "first_born": 0.3,
    "I(mother_age - 25)": 0.01,
    "I(preceding_interval < 24)": 0.5,
    "previous_child_dead": 0.25,
    "next_born": 0.5,
}
EFFECTS = {"sd(birth)": 0.4, "sd(death)": 0.7, "corr(birth,death)": 0.5}
AGE_TERM = np.repeat([0.0, *GROUPS.values()], [1, 5, 6, 12, 12, 24])


def spec(**changes):
    return parse_spec(SPEC).changed(**changes)


def truth():
    groups = {"birth": BIRTH, "death": DEATH, "mother": EFFECTS}
    return as_parameters({(name, term): x for name, terms in groups.items() for term, x in terms.items()})


def preceding(children, child):
    earlier = [other["born"] for other in children if other["born"] < child["born"]]
    return (child["born"] - max(earlier), max(earlier)) if earlier else (None, None)


def birth_eta(woman, children, t):
    """None in a month without risk."""
    children = [child for child in children if child["born"] < t]
    latest = children[-1]
    if t - latest["born"] <= 8:
        return None
    interval, _ = preceding(children, latest)
    living = [child for child in children if not child["died"] <= t - 9]
    girls = sum(child["female"] for child in living)
    lost = any(child["born"] == latest["born"] and child["died"] <= t - 9 for child in children)
    values = [
        *(1, np.log(t - latest["born"]), (t - woman["mother_born"]) / 12 - 25, len(children)),
        *(np.log(interval) if interval else 0, lost, len(living) - girls, girls, woman["urban"]),
    ]
    return sum(b * x for b, x in zip(BIRTH.values(), values, strict=True))


def death_eta(woman, children, child, t):
    interval, before = preceding(children, child)
    return (
        DEATH["Intercept"]
        + AGE_TERM[t - child["born"]]
        + DEATH["female"] * child["female"]
        + DEATH["multiple"] * (sum(other["born"] == child["born"] for other in children) > 1)
        + DEATH["first_born"] * (interval is None)
        + DEATH["I(mother_age - 25)"] * ((child["born"] - woman["mother_born"]) / 12 - 25)
        + DEATH["I(preceding_interval < 24)"] * (interval is not None and interval < 24)
        + DEATH["previous_child_dead"]
        * any(other["born"] == before and other["died"] < child["born"] for other in children)
        + DEATH["next_born"] * any(child["born"] < other["born"] < t for other in children)
    )


def loadings():
    birth, death, corr = EFFECTS.values()
    return np.array([[birth, 0], [death * corr, death * np.sqrt(1 - corr**2)]])


def lives(mothers, seed, twins=0.03):
    """A table of births, drawn with one coin for each month at risk."""
    rng, rows = np.random.default_rng(seed), []

    def delivery(t):
        count = 1 + (rng.random() < twins)
        return [{"born": t, "female": int(rng.random() < 0.5), "died": np.inf} for _ in range(count)]

    for mother in range(mothers):
        first = 1300 - int(rng.integers(240))
        woman = {"mother": mother, "mother_born": first - int(rng.integers(200, 300)), "urban": mother % 2}
        (of_births, of_deaths), children = loadings() @ rng.standard_normal(2), delivery(first)
        for t in range(first, 1301):
            eta = birth_eta(woman, children, t) if t > first else None
            if eta is not None and rng.random() < 1 - np.exp(-np.exp(eta + of_births)):
                children += delivery(t)
            for child in children:
                if child["died"] == np.inf and t - child["born"] < 60:
                    hazard = np.exp(death_eta(woman, children, child, t) + of_deaths)
                    child["died"] = t if rng.random() < 1 - np.exp(-hazard) else np.inf
        rows += [woman | child for child in children]
    table = pd.DataFrame(rows).assign(observed_until=1300)
    return table.assign(death_age=(table.pop("died") - table["born"]).replace(np.inf, np.nan))


def log_likelihood(table, bounds=lambda age: (age, age)):
    """By mother. ``bounds`` gives the ages for which a reported age at death stands."""
    nodes = np.linspace(-8, 8, 65)
    weights = np.exp(-(nodes**2) / 2)
    grid = np.array(np.meshgrid(nodes, nodes)).reshape(2, -1)
    (of_births, of_deaths), values = np.exp(loadings() @ grid), []
    for _, own in table.groupby("mother"):
        children = own.sort_values("born").to_dict("records")
        woman, end = children[0], int(children[0]["observed_until"])
        total = np.log(np.outer(weights, weights).ravel() / weights.sum() ** 2)
        for child in children:
            child["born"], age = int(child["born"]), child["death_age"]
            dates = [np.inf] * 2 if np.isnan(age) else [min(child["born"] + int(x), end) for x in bounds(age)]
            child |= {"first": dates[0], "last": dates[1], "died": np.floor(sum(dates) / 2)}
        for t in range(woman["born"] + 1, end + 1):
            if (eta := birth_eta(woman, children, t)) is not None:
                hazard = np.exp(eta) * of_births
                total += np.log(-np.expm1(-hazard)) if any(c["born"] == t for c in children) else -hazard
        for child in children:
            months = np.arange(child["born"], min(child["born"] + 59, end, child["last"]) + 1).astype(int)
            hazards = np.exp([death_eta(woman, children, child, t) for t in months])
            total -= hazards[months < child["first"]].sum() * of_deaths
            if child["first"] <= months[-1]:
                total += np.log(-np.expm1(-hazards[months >= child["first"]].sum() * of_deaths))
        values.append(logsumexp(total))
    return np.array(values)
