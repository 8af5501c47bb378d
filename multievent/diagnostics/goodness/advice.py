"""What a failed test suggests, and which model to try next."""

from typing import NamedTuple

import pandas as pd

LEVEL = 0.05


class Advice(NamedTuple):
    suggests: str
    model: str


_TRANSIENTS = "Transients: newly marked animals are seen again less often than those marked earlier."
_NEW_RETURN_MORE = "Newly marked animals are seen again more often than those marked earlier, as with ageing."
_CLASSES = 'me.load_model("cjs", classes=2)'
_TRAP_EFFECT = 'me.load_model("cjs", trap_effect=True)'
_CJS_BY_AGE = 'me.load_model("cjs").constrain(phi="~ time + I(Age > 0)")'
_MULTISTATE = 'me.load_model("multistate", states=...'
_MULTISTATE_BY_AGE = f'{_MULTISTATE}).constrain(S="~ state * I(Age > 0)")'
_UNOBSERVABLE = f"{_MULTISTATE}, unobservable=...)"

# By test and direction; 0 where the test has no direction, or its signed form is not significant.
_ADVICE = {
    ("3.SR", 1): Advice(_TRANSIENTS + " Marking, or marking young, can have the same effect.", _CJS_BY_AGE),
    ("3.SR", -1): Advice(_NEW_RETURN_MORE, 'me.load_model("cjs").constrain(phi="~ time + Age")'),
    ("3.SR", 0): Advice(
        "New and earlier animals differ in survival, but not steadily in one direction.",
        'me.load_model("cjs").constrain(phi="~ time * I(Age > 0)"), or widen intervals by c-hat',
    ),
    ("3.Sm", 0): Advice(
        "New and earlier animals take different times to be seen again: detection differs by age or "
        "among animals.",
        f'me.load_model("cjs").constrain(p="~ time + I(Age > 1)"), or {_CLASSES}',
    ),
    ("2.CT", -1): Advice(
        "Trap-happiness: an animal just seen is more likely to be seen on the next occasion. Unequal "
        "detection and temporary emigration look the same.",
        _TRAP_EFFECT,
    ),
    ("2.CT", 1): Advice(
        "Trap-shyness, or skipped breeding: an animal just seen is less likely to be seen on the next "
        "occasion.",
        _TRAP_EFFECT,
    ),
    ("2.CT", 0): Advice(
        "Being seen changes detection on the next occasion, but not steadily in one direction.",
        f"{_TRAP_EFFECT} with detection by time, or widen intervals by c-hat",
    ),
    ("2.CL", 0): Advice(
        "Being seen is tied to detection beyond the next occasion: temporary emigration, or unequal "
        "detection.",
        f"{_UNOBSERVABLE}, or {_CLASSES}",
    ),
    ("3G.SR", 1): Advice(_TRANSIENTS, _MULTISTATE_BY_AGE),
    ("3G.SR", -1): Advice(_NEW_RETURN_MORE, f'{_MULTISTATE}).constrain(S="~ state + Age")'),
    ("3G.SR", 0): Advice(
        "New and earlier animals differ in survival, in some states or on some occasions.", _MULTISTATE_BY_AGE
    ),
    ("3G.Sm", 0): Advice(
        "When and where an animal is next seen depends on its earlier history: effects of age, or "
        "differences among animals.",
        f'{_MULTISTATE}).constrain(psi="~ origin:destination:I(Age > 0)"), or widen intervals by c-hat',
    ),
    ("WBWA", 0): Advice(
        "Memory: where an animal goes depends on where it was before.", 'me.load_model("memory", ...)'
    ),
    ("M.ITEC", 0): Advice(
        "Immediate trap dependence, or a state in which animals cannot be seen.",
        f"{_UNOBSERVABLE}, or a me.Model whose event matrix depends on the previous event",
    ),
    ("M.LTEC", 0): Advice(
        "Lasting trap dependence, long temporary emigration, or unequal detection.", _UNOBSERVABLE
    ),
}
_BOTH = Advice(
    "Transience and trap-happiness together are also what unequal detection among animals produces.", _CLASSES
)


def advise(tests: pd.DataFrame, groups: pd.DataFrame) -> pd.DataFrame:
    """One row for each failure: of a test over all groups, or else of the test in a single group."""
    by_group = groups[groups.index.get_level_values("test") != "overall"]
    n_groups = len(by_group) // (len(tests) - 1)
    rows, directions = [], {}
    for test, result in tests.drop("overall").iterrows():
        if _fails(result, LEVEL):
            directions[test] = _direction(result, LEVEL)
            rows.append((test, "all", *_advice(str(test), result, LEVEL)))
            continue
        level = LEVEL / n_groups  # Bonferroni: among many groups, one would fail by chance
        for group, within in by_group.xs(test, level="test").iterrows():
            if _fails(within, level):
                rows.append((test, group, *_advice(str(test), within, level)))
    if (directions.get("3.SR"), directions.get("2.CT")) == (1, -1):
        rows.append(("3.SR and 2.CT", "all", *_BOTH))
    return pd.DataFrame(rows, columns=["test", "group", *Advice._fields])


def _advice(test: str, result: pd.Series, level: float) -> Advice:
    advice, cautious = _ADVICE[test, _direction(result, level)], result["cautious_p_value"]
    if not cautious >= level:
        return advice
    return advice._replace(
        suggests=f"Perhaps nothing: the test may reject too often on these data, and its cautious p is {cautious:.3g}. "
        f"If the failure is real: {advice.suggests}"
    )


def _fails(result: pd.Series, level: float) -> bool:
    return bool(result["p_value"] < level or result["signed_p_value"] < level)


def _direction(result: pd.Series, level: float) -> int:
    if not result["signed_p_value"] < level:
        return 0
    return 1 if result["signed"] > 0 else -1
