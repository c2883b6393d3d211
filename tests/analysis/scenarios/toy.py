"""Small specs whose simulations have known answers."""

from bayes_fertility.spec import parse_spec

STATIC = """
family = "sequence"

[equations]
mortality = "rich"
first_mortality = "1"
interval = "1"
continuation = "1"

[twin]
mothers = 3000
covariates.rich.share = 0.5
covariates.faith.shares = { old = 2, new = 1 }

[twin.assumed]
mortality = { Intercept = -1.0, rich = 0.0 }
first_mortality.Intercept = -0.5
interval = { Intercept = 3.2, sigma = 0.4 }
continuation.Intercept = 0.3

[scenarios.benchmark]
max_age = 500
max_births = 30
"""

EQUATIONS = {
    "mortality": "previous_died + log(preceding_interval) + female + faith + rich",
    "first_mortality": "I(mother_age/10)",
    "interval": "died + order + faith:died",
    "continuation": "surviving_boys + surviving_girls",
}
VALUES = {
    "mortality": {"Intercept": 0.5, "previous_died": 0.4, "log(preceding_interval)": -0.45, "female": -0.1}
    | {"faith[T.new]": 0.2, "rich": -0.3},
    "first_mortality": {"Intercept": -0.4, "I(mother_age/10)": -0.2},
    "interval": {"Intercept": 3.3, "died": -0.3, "order": 0.02, "faith[T.new]:died": 0.1},
    "continuation": {"Intercept": 2.0, "surviving_boys": -0.6, "surviving_girls": -0.3},
    "mother": {"sd(mortality)": 0.4, "sd(interval)": 0.2, "sd(continuation)": 0.5}
    | {"corr(mortality,interval)": -0.6, "corr(interval,continuation)": -0.4},
}


def static():
    """No history variables and no effects."""
    return parse_spec(STATIC, "toy")


def dynamic(mothers=500):
    """The dynamics are in the text, since `with_variant` forgets later changes."""
    start, end = STATIC.index("[equations]"), STATIC.index("[twin]")
    equations = "".join(f'{name} = "{text}"\n' for name, text in EQUATIONS.items())
    text = f"{STATIC[:start]}effects.mother = true\n[equations]\n{equations}{STATIC[end:]}"
    return parse_spec(text, "toy").changed(twin={"mothers": mothers, "assumed": VALUES})


def figures(result, scenario, column="level"):
    return result.table[result.table["scenario"] == scenario].set_index("outcome")[column]
