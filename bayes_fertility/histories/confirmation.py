"""Checking the codes that a replication assumes against the labels in the user's own copy of the survey."""

import re
from collections.abc import Mapping

from bayes_fertility.histories.labels import ColumnLabels, words_of
from bayes_fertility.spec.recipe import Replication


def replication_notices(replication: Replication, labels: Mapping[str, ColumnLabels]) -> list[str]:
    """That the survey is recognised, which codes the labels confirm or contradict, and what is left."""
    confirmed, contradicted = [], {}
    for name, expected in replication.labels.items():
        given = labels[name].values if name in labels else {}
        if faults := _contradictions(expected, given):
            contradicted[name] = faults
        elif all(float(code) in given for code in expected):
            confirmed.append(name)
    text = f"This is the paper's survey, so its sample and covariates are used: {replication.title}."
    if confirmed:
        text += f" The file's labels confirm the codes of {', '.join(confirmed)}."
    settled = {*confirmed, *contradicted}
    left = [
        doubt
        for doubt in replication.unconfirmed
        if not (named := set(re.findall(r"\w+", doubt)) & set(replication.labels)) or named - settled
    ]
    if left:
        text += f" Unconfirmed, so check your codebook: {'; '.join(left)}."
    return [text] + [
        f"The file's labels contradict the spec's codes for {name}: {'; '.join(faults)}. What is made of "
        f"{name} is probably wrong: correct [recipe.replications] in a copy of the spec."
        for name, faults in contradicted.items()
    ]


def _contradictions(expected: Mapping[str, str], given: Mapping[float, str]) -> list[str]:
    faults = []
    for code, phrases in expected.items():
        fitting = [other for other, label in given.items() if _says(label, phrases)]
        meaning = phrases.split("|")[0]
        elsewhere = f", which is {fitting[0]:g}" if fitting else ""
        if float(code) in given and float(code) not in fitting:
            faults.append(f'{code} is "{given[float(code)]}", not {meaning}{elsewhere}')
        elif float(code) not in given and set(fitting) - set(map(float, expected)):
            faults.append(f"{code} has no label, and is taken for {meaning}{elsewhere}")
    return faults


def _says(label: str, phrases: str) -> bool:
    return any(f" {words_of(phrase)} " in f" {words_of(label)} " for phrase in phrases.split("|"))
