"""States that are recorded wrongly, or not at all."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import multievent as me
from multievent_state_uncertainty.common import (
    DEAD,
    Rows,
    citation,
    codes,
    emits,
    moves,
    one_of,
    row,
    survive_then_move,
    survives,
    switches,
)

BREEDER, NONBREEDER = "breeder", "nonbreeder"
_FEWEST_TELLING_SIGHTINGS = 30


def misclassified_breeding(*, with_calf: Any = "C", without_calf: Any = "N") -> me.Model:
    """The manatee model: a breeder is taken for a non-breeder when her calf is missed.

    Between periods a female survives with `S`, per unit of time, and then changes between "breeder" and
    "nonbreeder" with `psi`. On each visit she is seen with `p`; if she is a breeder, her calf is then seen
    with `delta`. `a` is the share of breeders among all females not yet in the data, seen or not. Several
    visits in a period (`periods=`) are what tells a missed calf from none. Derived, by period: `p_star`,
    the chance of being seen at all, and `pi`, the chance that a new female seen only without a calf is
    indeed a non-breeder.

    with_calf, without_calf: the codes in the data.
    """
    calf, alone = codes("(with_calf, without_calf)", (with_calf, without_calf))
    a, delta = me.probability("a"), me.probability("delta")
    states, events = [BREEDER, NONBREEDER, DEAD], ["0", calf, alone]
    assignment: dict[str, dict[str, Any]] = {BREEDER: {calf: delta, alone: 1 - delta}, NONBREEDER: {alone: 1}}
    return me.Model(
        states=states,
        events=events,
        initial=[a, 1 - a, 0],
        initial_among="population",
        transition=survive_then_move([BREEDER, NONBREEDER]),
        event=_see_then_assign(events, assignment),
        derived={
            "p_star": me.Derived(_p_star, ("state", "time"), scale="logit"),
            "pi": me.Derived(_truly_without_calf, "time", scale="logit"),
        },
        citation=citation(
            "Kendall, W. L., Hines, J. E. and Nichols, J. D. 2003. Ecology 84: 1058-1066.",
            "Kendall, W. L., Langtimm, C. A., Beck, C. A. and Runge, M. C. 2004. Marine Mammal Science 20: "
            "424-437.",
        ),
    )


def misclassified_state(
    states: Sequence[Any] | Mapping[Any, str] = ("1", "2"),
    *,
    validation: Mapping[Any, Mapping[Any, float]] | None = None,
    unknown: Any = None,
) -> me.Model:
    """Any state may be recorded as any other, as when a disease is diagnosed from its signs.

    An animal survives with `S`, per unit of time, changes state with `psi`, and is seen with `p`. One that
    is in `state` is then `recorded` as another with `error`. `pi` gives the true states of the newly caught.
    Derived: `accuracy`, the chance that a recorded state is right. Without validation data or a fixed
    error, swapping the states' names fits equally well; the fit starts from small errors to choose one.

    states: the codes in the data, or a mapping from them to the names that tables show.
    validation: counts from other animals, whose true state was known, by true and then recorded state:
        {"1": {"1": 46, "2": 4}, "2": {"1": 9, "2": 41}}. Each true state adds a binomial (or multinomial)
        term to the likelihood.
    unknown: the code for an animal seen with no state recorded. A state is then recorded with `delta`.
    """
    live = codes("states", states, least=2)
    events = ["0", *codes("states, with unknown,", live + [unknown] * (unknown is not None))]
    recorded = _errors(live)
    return me.Model(
        states=[*live, DEAD],
        events=events,
        initial=[*(me.probability("pi", state=state) for state in live[:-1]), me.REST, 0],
        transition=survive_then_move(live),
        event=_see_then_assign(events, recorded if unknown is None else _sometimes(recorded, events[-1])),
        derived={"accuracy": me.Derived({state: recorded[state][state] for state in live}, "state")},
        terms=[] if validation is None else [_validation(recorded, validation)],
        state_names=states if isinstance(states, Mapping) else None,
        citation=citation("Fujiwara, M. and Caswell, H. 2002. Ecology 83: 3257-3265."),
    ).with_start({"error": 0.1 / (len(live) - 1)})


def unknown_sex(*, errors: bool = False, male: Any = "M", female: Any = "F", unknown: Any = "U") -> me.Model:
    """Sex never changes, but shows only on some sightings. Animals never sexed are a mixture of both.

    `phi` (apparent survival, per unit of time), `p` and `delta` (the chance that a sighting shows the sex)
    each have the label `state`, "male" or "female". `pi` is the share of males among the newly caught.
    Record what each sighting showed: never copy a sex back, or forward, to sightings that did not show it.

    errors: a sex that is recorded is wrong with `error`.
    male, female, unknown: the codes in the data.
    """
    switches(errors=errors)
    events = ["0", *codes("(male, female, unknown)", (male, female, unknown))]
    code_of = {"male": events[1], "female": events[2]}
    states, pi = [*code_of, DEAD], me.probability("pi")
    recorded: Rows = {sex: {code: 1} for sex, code in code_of.items()}
    for sex, other in (("male", "female"), ("female", "male")) if errors else ():
        error = me.probability("error", state=sex)
        recorded[sex] = {code_of[sex]: 1 - error, code_of[other]: error}
    model = me.Model(
        states=states,
        events=events,
        initial=[pi, 1 - pi, 0],
        transition=moves(states, {sex: survives(sex, me.probability("phi", state=sex)) for sex in code_of}),
        event=_see_then_assign(events, _sometimes(recorded, events[3])),
        prepare=partial(_warn_of_copied_sexes, events[1:3], events[3]),
        citation=citation(
            "Nichols, J. D., Kendall, W. L., Hines, J. E. and Spendelow, J. A. 2004. Ecology 85."
        ),
    )
    return model.with_start({"error": 0.1}) if errors else model


def _see_then_assign(events: list[str], assignment: Rows) -> list[Any]:
    """Two steps: whether an animal is seen, and what is written down if it is."""
    live = list(assignment)
    seen = {state: {state: me.probability("p", state=state)} for state in live}
    written = [row(events, {"0": 1}), *(row(events, assignment[state]) for state in live)]
    return [emits([*live, DEAD], ["0", *live], seen), written]


def _errors(live: Sequence[str]) -> Rows:
    wrong = {
        state: {code: me.probability("error", state=state, recorded=code) for code in live if code != state}
        for state in live
    }
    return {state: {state: 1 - sum(cells.values()), **cells} for state, cells in wrong.items()}


def _sometimes(recorded: Rows, unknown: str) -> Rows:
    deltas = {state: me.probability("delta", state=state) for state in recorded}
    return {
        state: {code: delta * chance for code, chance in recorded[state].items()} | {unknown: 1 - delta}
        for state, delta in deltas.items()
    }


def _validation(recorded: Rows, counts: Any) -> me.Term:
    if not isinstance(counts, Mapping) or not all(isinstance(cells, Mapping) for cells in counts.values()):
        raise me.ModelError(
            "validation must map each true state to its counts by recorded state, as in {'1': {'1': 46, '2': 4}}."
        )
    observed = []
    for state, cells in counts.items():
        for code, count in cells.items():
            one_of("A true state in validation", str(state), list(recorded))
            one_of("A recorded state in validation", str(code), list(recorded))
            if not (isinstance(count, Real) and float(count) >= 0 and float(count).is_integer()):
                raise me.ModelError(
                    f"validation[{state!r}][{code!r}] is {count!r}. Give a number of animals, 0 or more."
                )
            observed += [(float(count), recorded[str(state)][str(code)])] if count else []
    if not observed:
        raise me.ModelError("validation holds no animals. Give counts, or leave it out.")
    chances = {f"cell {k}": chance for k, (_, chance) in enumerate(observed)}
    return me.Term(partial(_multinomial, [count for count, _ in observed]), chances, name="validation")


def _multinomial(counts: list[float], **chances: Any) -> Any:
    from autograd.numpy import log

    return sum(count * log(chances[f"cell {k}"]) for k, count in enumerate(counts))


def _p_star(group: me.Group) -> dict[Any, me.Quantity]:
    chances = {
        (state, time): group.seen_in(period, state)
        for state in (BREEDER, NONBREEDER)
        for period, time in enumerate(group.times)
    }
    return {key: chance for key, chance in chances.items() if not chance.is_zero}


def _truly_without_calf(group: me.Group) -> dict[Any, me.Quantity]:
    a, delta = me.probability("a"), me.probability("delta")
    p_breeder, p_other = (me.probability("p", state=state) for state in (BREEDER, NONBREEDER))

    def never(chance: Any, period: int) -> Any:
        return math.prod(group.value(1 - chance, period, visit) for visit in group.sampled_visits(period))

    shares = {}
    for period, time in enumerate(group.times):
        if not group.seen_in(period).is_zero:
            right = group.value(1 - a, period) * (1 - never(p_other, period))
            wrong = group.value(a, period) * (never(p_breeder * delta, period) - never(p_breeder, period))
            shares[time] = right / (right + wrong)
    return shares


def _warn_of_copied_sexes(sexes: list[str], unknown: str, data: me.Histories) -> me.Histories:
    sexed = sum(data.events == data.codes.index(code) for code in sexes if code in data.codes)
    if unknown not in data.codes or isinstance(sexed, int):
        return data
    unsexed, later = data.events == data.codes.index(unknown), sexed.cumsum(axis=1) > sexed
    repeats = data.counts @ (sexed * later).sum(axis=1)
    if unsexed.any() and not (unsexed & later).any() and repeats >= _FEWEST_TELLING_SIGHTINGS:
        me.warn(
            f"No animal is coded {unknown!r} once it has been sexed, in {repeats:g} later sightings. If sexes were "
            "copied to sightings that did not show them, the estimates are biased: record what each one showed."
        )
    return data
