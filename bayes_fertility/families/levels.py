"""A word, before fitting, on a category with so many levels that it is probably a slip."""

import re
from collections import Counter
from dataclasses import replace

from bayes_fertility.common.progress import Caution
from bayes_fertility.families.base import Problem

MANY = 100


def with_level_cautions(problem: Problem) -> Problem:
    data = problem.data
    for name, equation in problem.equations.items():
        terms = equation.design.unpenalised.terms
        stems = Counter(re.sub(r"\[.*?\](?=:|$)", "", term, flags=re.DOTALL) for term in terms)
        for stem, count in stems.items():
            if count + 1 >= MANY:
                text = (
                    f'{name}: "{stem}" has many levels, and takes {count:,} coefficients. The fit will be '
                    "slow, and each rests on few rows. If it is a number that was read as text, mend the "
                    "column; else group its levels, or give them random effects, as in (1 | group)."
                )
                data = data.with_notice(Caution(text))
    return replace(problem, data=data)
