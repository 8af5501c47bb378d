"""Linear predictors: which rows of its design each family needs, shared by all sources of data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from multievent.compiler.formulas.columns import Columns
from multievent.compiler.given import Coefficients, Given
from multievent.compiler.tape import Tape
from multievent.definition.constraints import Fixed
from multievent.definition.definition import Family

Effects = (
    bool | frozenset[str]
)  # of the shared random effects: all, none, or those of these standard deviations


class Row(NamedTuple):
    """One row of a design: the variables' values, and an input for each product of features."""

    values: Mapping[str, Any]
    inputs: tuple[int, ...]


class Predictor(NamedTuple):
    """The sum of a row's inputs, each times its feature (the first has none), before random effects."""

    slot: int
    row: Row
    features: tuple[int, ...]


@dataclass(eq=False)
class RandomEffect:
    """`sd` names the family of its standard deviation. A shared effect has a standard normal for each level."""

    family: str
    grouping: tuple[str, ...]
    sd: str
    levels: dict[tuple[Any, ...], int] = field(default_factory=dict)
    follows_sd: bool = True  # false in old saved results, where an sd varied only as its family did

    @property
    def individual(self) -> bool:
        return self.grouping == ("individual",)

    def is_among(self, shared: Effects) -> bool:
        return not self.individual and (shared if isinstance(shared, bool) else self.sd in shared)


@dataclass(eq=False)
class Specification:
    """How a family gets its values. With `given`, its inputs are the values themselves."""

    family: Family
    link: str
    shares_logit: bool  # joins a multinomial logit where it shares a row with its complement
    rules: list[Fixed]
    columns: Columns
    key: tuple[str, ...]  # the variables that tell rows apart
    effects: list[RandomEffect]
    given: Given | None = None
    coefficients: Coefficients | None = None
    rules_used: set[Fixed] = field(default_factory=set)
    rows: dict[tuple[Any, ...], Row] = field(default_factory=dict)
    predictors: dict[int, Predictor] = field(default_factory=dict)

    @property
    def is_fixed(self) -> bool:
        return bool(self.rules) and not self.rules[-1].where

    @property
    def feature_variables(self) -> list[str]:
        factors = () if self.given else self.columns.feature_factors
        return list(dict.fromkeys(name for factor in factors for name in factor.variables))

    def row(self, tape: Tape, key: tuple[Any, ...]) -> Row:
        if key not in self.rows:
            inputs = tuple(tape.input() for _ in range(1 if self.given else len(self.columns.products)))
            self.rows[key] = Row(dict(zip(self.key, key, strict=True)), inputs)
        return self.rows[key]
