"""The base of every table in a spec."""

from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    FiniteFloat,
    PositiveInt,
    ValidationError,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError

from bayes_fertility.errors import suggest
from bayes_fertility.spec.expressions import Expression


def _parses(value: Any) -> Any:
    if isinstance(value, str):
        Expression(value)
    return value


ExpressionText = Annotated[str, AfterValidator(_parses)]
NumberOrExpression = Annotated[FiniteFloat | str, AfterValidator(_parses)]


class Section(BaseModel):
    """Frozen, and strict about keys: an unknown one is reported with the nearest known ones."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="wrap")
    @classmethod
    def _name_unknown_keys(cls, value: Any, handler: Any) -> Any:
        try:
            return handler(value)
        except ValidationError as error:
            keys = [field.alias or name for name, field in cls.model_fields.items() if not field.exclude]
            details = []
            for item in error.errors():
                message = item["msg"].removeprefix("Value error, ")
                if item["type"] == "extra_forbidden":
                    message = f"unknown key; {suggest(str(item['loc'][-1]), keys)}"
                elif item["type"] == "literal_error":
                    choices = item["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
                    message = f'"{item["input"]}" is unknown; {suggest(item["input"], choices)}'
                elif item["type"] == "missing":
                    message = "is required"
                problem = PydanticCustomError("spec", "{message}", {"message": message})
                details.append(InitErrorDetails(type=problem, loc=item["loc"], input=item["input"]))
            raise ValidationError.from_exception_data(cls.__name__, details) from None


class Published(Section):
    # A folder of CSV files: the name of a shipped one, or a path.
    tables: str
    # The published column to compare with. By default the variant's own, or else "published".
    variant: str | None = None
    # A simulation takes the estimates that its own column lacks from this one.
    fill_from: str | None = None
    # Shown with every comparison, for a difference from the published model that no variant expresses.
    note: str = ""
    # By equation, the birth order of the child at which the paper gives marginal effects.
    benchmark_order: dict[str, PositiveInt] = {}
    # Loads, so that older specs and fits do, but no longer acts. A new fit says so.
    benchmark_probability: dict[str, Annotated[float, Field(gt=0, lt=1)]] = {}
