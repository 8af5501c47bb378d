"""Reads the keys of `priors=`: which part of which family each prior is for."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from multievent.definition.priors import Prior, as_prior
from multievent.errors import ValuesError, nearest


class Request(NamedTuple):
    """A key is "phi", "phi[sex=male]", or "phi." and a `part`, which speaks of coefficients."""

    key: str
    family: str
    where: Mapping[str, str]
    part: str | None
    prior: Prior
    preset: bool


def read_requests(presets: Mapping[Any, Any], given: Any, families: Collection[str]) -> list[Request]:
    """The presets, then the user's. Priors on a family's values displace presets on its coefficients, and back."""
    if not isinstance(given, Mapping | None):
        raise ValuesError("priors= must map names to priors, as in priors={'phi': me.priors.beta(8, 2)}.")
    own = [_request(str(key), prior, families, False) for key, prior in (given or {}).items()]
    on_values = {request.family: request.part is None for request in own}
    # A preset may be for a random effect that the formulas no longer have.
    kept = [
        _request(str(key), prior, families, True)
        for key, prior in presets.items()
        if not str(key).startswith("sd_") or _family_of(str(key), families)
    ]
    return [r for r in kept if on_values.get(r.family, r.part is None) == (r.part is None)] + own


def _family_of(key: str, families: Collection[str]) -> str | None:
    fitting = [name for name in families if key == name or key.startswith((f"{name}.", f"{name}["))]
    return max(fitting, key=len, default=None)


def _request(key: str, given: Any, families: Collection[str], preset: bool) -> Request:
    family = _family_of(key, families)
    if family is None:
        name = re.split(r"[.\[]", key)[0]
        raise ValuesError(
            f"There is a prior for {key!r}, but the model has no parameter {name!r}. {nearest(name, families)}"
        )
    prior, rest = as_prior(given, key), key[len(family) :]
    if not rest.startswith("["):
        return Request(key, family, {}, rest[1:] if rest else None, prior, preset)
    pairs = [item.partition("=") for item in rest[1:-1].split(",")]
    if not rest.endswith("]") or not all(name.strip() and level.strip() for name, _, level in pairs):
        raise ValuesError(
            f"The prior's name {key!r} is not understood. Select values as in '{family}[time=3]'."
        )
    return Request(
        key, family, {name.strip(): level.strip() for name, _, level in pairs}, None, prior, preset
    )
