"""How a user's model differs from its spec's, and what a fit must leave out because of it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from bayes_fertility.common.display import some_of
from bayes_fertility.families.added import AddedTerms
from bayes_fertility.families.base import Derived
from bayes_fertility.spec.parameters import Key

if TYPE_CHECKING:
    from bayes_fertility.inference.anatomy import Anatomy


def changes_of(
    anatomy: "Anatomy", added: AddedTerms, varying: Sequence[str], held: Sequence[Key]
) -> list[str]:
    """A clause for each change. The prior of a single parameter is none, as it is none in a spec."""
    model, layout = anatomy.model, anatomy.likelihood.layout
    own = [rv.name for rv in model.free_RVs if not hasattr(rv.owner.op, "prior_rows")]
    users = {variable.name for variable in anatomy.users_variables}
    further = [
        term.name for term in model.potentials + model.observed_RVs if not anatomy.has_likelihood(term)
    ]
    lists = {
        "it holds {} fixed": [": ".join(key) for key in held if key in layout.keys],
        "it leaves out the spec's {} effects": [
            x for x in anatomy.sample.layout.levels if x not in layout.levels
        ],
        "it has its own prior for {}": [
            name for name in own if name in (*layout.coefficients, *layout.levels)
        ],
        "it has the further variables {}": [name for name in own if name in users],
        "it multiplies the posterior by {}": further,
        "it adds to {} a term that differs between a mother's rows": list(varying),
    }
    return [f"it adds to {name} a term that {term.in_words()}" for name, term in added.terms.items()] + [
        text.format(some_of(names)) for text, names in lists.items() if names
    ]


def without_predictions(derived: Derived, changed: Sequence[str]) -> Derived:
    """Less what was computed from the spec's predictors, of which the model has ``changed`` some."""
    lost = set(derived.predicted)
    quantities = {key: values for key, values in derived.quantities.items() if key not in lost}
    tables = {name: table for name, table in derived.tables.items() if name not in lost}
    names = [
        *(key[0] for key in derived.quantities if key in lost),
        *(t for t in derived.tables if t in lost),
    ]
    notice = (
        f"The model adds to the predictor of {' and '.join(changed)} something that differs between a "
        "mother's own rows, so this fit gives no scenarios, predictions or predictive checks"
        + f", and leaves out {', '.join(dict.fromkeys(names))}" * bool(names)
        + ". Write that term in the spec's formula to have them."
    )
    return Derived(quantities, tables, (*(text for text in derived.notices if text not in lost), notice))
