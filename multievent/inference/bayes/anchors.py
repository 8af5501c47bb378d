"""Settles which prior applies to what. A family gets as many anchors, each with one prior, as it has free numbers."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from multievent.definition.priors import Prior, untruncated
from multievent.errors import ValuesError, nearest
from multievent.inference.bayes.designs import FamilyDesign
from multievent.inference.bayes.requests import Request
from multievent.inference.bayes.shares import Share

FLAT = Prior("uniform", (0, 1))
_FLAT_ROW = Prior("dirichlet", (1, 1))
_LOG_ODDS = Prior("logistic", (0, 1))
_DEVIATION = Prior("normal", (0, 1.5), 0)
_BY_DOMAIN = {"probability": FLAT, "positive": Prior("log_normal", (0, 4)), "real": Prior("normal", (0, 10))}
_TERM_SPREAD = 2.0
_TERM_SPREAD_WITHOUT_LINK = {"probability": 0.25, "positive": 10.0, "real": 10.0}
# A prior with more than this outside a parameter's range was probably meant for the link scale.
_MOST_OUTSIDE = 0.1
_PARTS = ("coefficients", "intercept", "slopes", "baseline")


class Anchor(NamedTuple):
    """A combination of a family's free numbers that equals link(x / unit), where x has the prior."""

    weights: np.ndarray
    prior: Prior
    link: str
    target: str
    origin: str
    unit: float = 1.0
    share: Share | None = None  # its place in a multinomial logit
    limits: tuple[float, float] = (-np.inf, np.inf)  # what x could be without the prior


class NoMeaning(ValuesError):
    """A prior that the family's formula gives no meaning."""


def anchors_of(
    design: FamilyDesign, requests: list[Request], shares: Mapping[int, Share | None]
) -> list[Anchor]:
    on_values = [request for request in requests if request.part is None]
    name, formula = design.specification.family.name, design.specification.columns.formula.text
    if on_values and len(on_values) < len(requests):
        raise ValuesError(
            f"{name} has priors on its values and on its coefficients. Keep one kind; '{name}.baseline' is the "
            f"intercept on the scale of {name}, and goes with '{name}.slopes'."
        )
    if design.cell_of is not None and len(on_values) == len(requests):
        return _on_values(design, requests, shares)
    if on_values:
        raise NoMeaning(
            f"The values of {name} {formula} are tied together by {len(design.names)} coefficients, so each cannot "
            f"have the prior {on_values[0].prior}. Give priors for '{name}.intercept' (or '{name}.baseline', on the "
            f"scale of {name}) and '{name}.slopes'."
        )
    return _on_coefficients(design, requests)


def _origin(request: Request | None) -> str:
    return "default" if request is None else "model" if request.preset else "given"


def _on_values(
    design: FamilyDesign, requests: list[Request], shares: Mapping[int, Share | None]
) -> list[Anchor]:
    size, specification = len(design.names), design.specification
    chosen: list[Request | None] = [None] * size
    for request in sorted(requests, key=lambda request: (not request.preset, len(request.where))):
        for cell in _selected(design, request):
            chosen[cell] = request
    anchors, random = [], any(specification.effects)
    for cell, (weights, own) in enumerate(zip(np.eye(size), chosen, strict=True)):
        where = ", ".join(f"{name}={level}" for name, level in own.where.items()) if own else ""
        target = (where or ("each value" if size > 1 else "value")) + ", without random effects" * random
        anchor = Anchor(
            weights, own.prior if own else _default(design), specification.link, target, _origin(own)
        )
        number = design.block.span.start + cell
        anchors.append(
            _in_row(design, anchor, shares[number]) if number in shares else _natural(design, anchor)
        )
    return anchors


def _selected(design: FamilyDesign, request: Request) -> set[int]:
    cell_of = design.cell_of or {}
    rows = [row for row in design.specification.rows.values() if row.inputs[0] in cell_of]
    matching = rows
    for name, level in request.where.items():
        if name not in rows[0].values:
            raise NoMeaning(
                f"The prior {request.key!r} selects by {name!r}, on which {request.family} does not depend."
            )
        if not (fitting := [row for row in matching if _same_level(row.values[name], level)]):
            levels = nearest(level, [row.values[name] for row in matching])
            raise NoMeaning(
                f"The prior {request.key!r} names a {name} at which {request.family} is not estimated. {levels}"
            )
        matching = fitting
    return {cell_of[row.inputs[0]] for row in matching}


def _same_level(level: Any, text: str) -> bool:
    return text == str(level) or (isinstance(level, float) and text == f"{level:g}")


def _default(design: FamilyDesign) -> Prior:
    family = design.specification.family
    if family.domain == "positive" and family.places == {"term"}:
        # Such as the number never seen, where a prior that is flat in the logarithm would favour none.
        return Prior("student_t", (1, 0, max(design.n_animals, 1)), 0)
    return _DEVIATION if "effect" in family.places else _BY_DOMAIN[family.domain]


def _natural(design: FamilyDesign, anchor: Anchor, unit: float = 1.0) -> Anchor:
    """The anchor, with its prior cut to the range of the family."""
    family, prior = design.specification.family, anchor.prior
    if prior.kind == "dirichlet":
        if family.domain != "probability":
            raise ValuesError(f"{family.name} is no probability, so it cannot have the prior {prior}.")
        prior = Prior("beta", prior.parameters)
    (low, high), (least, most) = prior.support, family.range
    if low < least or high > most:
        whole, inside = (
            np.diff(untruncated(prior).cdf(x))[0] for x in ([low, high], np.clip([low, high], least, most))
        )
        if not inside >= (1 - _MOST_OUTSIDE) * whole:
            raise ValuesError(
                f"The prior {prior} puts {1 - inside / whole:.0%} of {family.name} outside {least:g} to {most:g}. "
                f"If it is meant for the {anchor.link} scale, name it '{family.name}.coefficients'. Otherwise "
                "choose one within the range, or truncate it with lower= and upper=."
            )
    if low >= most * unit:
        raise ValuesError(
            f"The prior {prior} leaves {family.name} no value: its row has room for {unit:g} at most."
        )
    lower, upper = least if low < least else prior.lower, most * unit if high > most * unit else prior.upper
    return anchor._replace(
        prior=replace(prior, lower=lower, upper=upper), unit=unit, limits=(least, most * unit)
    )


def _in_row(design: FamilyDesign, anchor: Anchor, share: Share | None) -> Anchor:
    name, prior = design.specification.family.name, anchor.prior
    if share is None:
        if anchor.origin == "default":
            return anchor._replace(
                prior=_LOG_ODDS, link="identity", target="log-odds against the rest of the row"
            )
        raise NoMeaning(
            f"{name} shares its row with values that follow other formulas, so it cannot have a prior of its own. "
            f"Give '{name}.coefficients' a prior on the log-odds."
        )
    if len(share.row) == 1 and share.room and prior.kind != "dirichlet":
        return _natural(design, anchor._replace(share=share), share.room / share.weight)
    if prior in (FLAT, Prior("beta", (1, 1))):
        prior = _FLAT_ROW
    if prior.kind != "dirichlet":
        raise NoMeaning(
            f"The values of {name} share a row that adds up to 1, so each cannot have the prior {prior}. Use "
            f"me.priors.dirichlet, or give '{name}.coefficients' a prior on the log-odds."
        )
    target = anchor.target.replace("each value", "each row")
    return anchor._replace(prior=prior, link="identity", target=target, share=share)


def _on_coefficients(design: FamilyDesign, requests: list[Request]) -> list[Anchor]:
    specification, to_coefficients = design.specification, design.block.basis.to_coefficients
    chosen: dict[int, Request] = {}
    for request in sorted(
        requests,
        key=lambda r: (not r.preset, r.part != "coefficients", r.part not in _PARTS, r.part in design.names),
    ):
        if request.prior.kind == "dirichlet":
            raise ValuesError(
                f"A Dirichlet prior is for probabilities. Name it {request.family!r}, not {request.key!r}."
            )
        chosen |= dict.fromkeys(_columns(design, request), request)
    anchors = []
    for column, request in sorted(chosen.items()):
        name = design.names[column]
        anchor = Anchor(
            to_coefficients[column], request.prior, "identity", f"coefficient {name}", _origin(request)
        )
        if request.part == "baseline":
            anchor = _natural(design, anchor._replace(link=specification.link, target=f"value at {name}"))
        anchors.append(anchor)
    return anchors + _unit_free(design, [k for k in range(len(design.names)) if k not in chosen])


def _columns(design: FamilyDesign, request: Request) -> Iterable[int]:
    everything, formula = range(len(design.names)), design.specification.columns.formula.text
    if request.part in design.names:
        return [design.names.index(request.part)]
    if request.part == "baseline" and design.shares_a_row:
        raise NoMeaning(
            f"{request.family} shares a multinomial logit, so it has no baseline. Use '{request.family}.intercept'."
        )
    columns: list[int] = {
        "coefficients": list(everything),
        "intercept": design.intercepts,
        "baseline": design.intercepts,
        "slopes": [k for k in everything if k not in design.intercepts],
    }.get(request.part or "", [k for k in everything if design.terms[k] == request.part])
    if not columns and not request.preset:
        choices = (
            "Leave it out." if request.part in _PARTS else nearest(request.part, [*design.names, *_PARTS])
        )
        raise ValuesError(
            f"There is a prior for {request.key!r}, but {request.family} {formula} has no such coefficient. "
            + choices
        )
    return columns


def _unit_free(design: FamilyDesign, columns: list[int]) -> list[Anchor]:
    """Defaults for these coefficients that do not change with a covariate's units or a factor's reference level."""
    specification, to_coefficients = design.specification, design.block.basis.to_coefficients
    anchors, intercepts = [], [k for k in columns if k in design.intercepts]
    if intercepts == design.intercepts != []:
        levels = {"value at the mean of the predictors": design.mean_row @ to_coefficients}
    else:
        levels = {f"value at {design.names[k]}": to_coefficients[k] for k in intercepts}
        columns = [k for k in columns if k not in intercepts]
    for target, weights in levels.items():
        anchor = Anchor(weights, _default(design), specification.link, target, "default")
        if design.shares_a_row:
            anchor = anchor._replace(
                prior=_LOG_ODDS, link="identity", target=target.replace("value", "log-odds")
            )
        anchors.append(anchor)
    linear = specification.link == "identity"
    spread = _TERM_SPREAD_WITHOUT_LINK[specification.family.domain] if linear else _TERM_SPREAD
    for term, weights, size in design.contrasts(columns):
        target = f"effect of {term}, standardised"
        scaled = weights @ to_coefficients * np.sqrt(size)
        anchors.append(Anchor(scaled, Prior("normal", (0, spread)), "identity", target, "default"))
    return anchors
