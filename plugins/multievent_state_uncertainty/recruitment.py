"""Animals that cannot be seen until they breed, or while they rest between breeding seasons."""

from collections.abc import Sequence
from typing import Any

import multievent as me
from multievent_state_uncertainty.common import (
    DEAD,
    Rows,
    citation,
    codes,
    emits,
    moves,
    row,
    spreads,
    survives,
    whole,
)


def recruitment(
    sites: Sequence[Any] = ("1",),
    *,
    chicks: Sequence[Any] | None = None,
    first_age: int = 1,
    full_age: int = 3,
    skip: int = 0,
) -> me.Model:
    """Chicks are marked and are not seen again until they breed. Only breeders are seen, with `p`.

    `S` is survival per unit of time, by `stage`: "chick" over the first interval, and "adult" after it,
    breeding or not. A pre-breeder that reaches the age `at_age` starts to breed with `accession`. With
    several sites, `S`, `p`, `accession` and `resume` have the label `site`; a chick settles at another site
    with `dispersal`, and an adult that has bred moves with `psi`. Animals may also be marked as breeders.
    Derived: `first_breeding`, the distribution of the age at first breeding if no animal died.

    sites: the code of a breeder at each site.
    chicks: the code of a chick marked at each site. By default "J", or with several sites "J1", "J2", ...
    first_age, full_age: the youngest age at which an animal can breed, and that by which all have started.
        Ages are counted in occasions.
    skip: the number of seasons that an animal must sit out after breeding. After them it breeds with
        `resume` in each season, until it does.
    """
    places = codes("sites", sites)
    young = _chick_codes(places, chicks)
    whole("first_age", first_age, 1)
    whole("full_age", full_age, first_age)
    whole("skip", skip, 0)
    life = _LifeCycle(places, first_age, full_age, skip)
    events = ["0", *codes("sites, with chicks,", [*places, *young])]
    marked_as = {code: life.immature(site, 0) for site, code in zip(places, young, strict=True)}
    seen = {life.adult(site): {site: life.parameter("p", site)} for site in places}
    return me.Model(
        states=life.states,
        events=events,
        initial={
            code: row(life.states, {state: 1})
            for code, state in ({site: life.adult(site) for site in places} | marked_as).items()
        },
        transition=[moves(life.states, rows) for rows in (life.survival(), life.movement(), life.ageing())],
        event=emits(life.states, events, seen | {state: {code: 1} for code, state in marked_as.items()}),
        derived={"first_breeding": life.first_breeding()},
        citation=citation(
            "Clobert, J., Lebreton, J.-D., Allaine, D. and Gaillard, J. M. 1994. Biometrics 50: 375-387.",
            "Lebreton, J.-D., Hines, J. E., Pradel, R., Nichols, J. D. and Spendelow, J. A. 2003. Oikos 101: "
            "253-264.",
            "Kendall, W. L. and Nichols, J. D. 2002. Ecology 83: 3276-3284.",
        ),
    )


def _chick_codes(sites: list[str], given: Any) -> list[str]:
    if given is None:
        return ["J"] if len(sites) == 1 else [f"J{site}" for site in sites]
    young = codes("chicks", given)
    if len(young) != len(sites):
        raise me.ModelError(f"chicks is {given!r}. Give one code for each of the sites {', '.join(sites)}.")
    return young


class _LifeCycle:
    """At each site: a state for each age before full breeding, the breeder, and each season of rest."""

    def __init__(self, sites: list[str], first_age: int, full_age: int, skip: int) -> None:
        self.sites, self.first_age, self.full_age, self.skip = sites, first_age, full_age, skip
        self.states = [*(state for site in sites for state in self._states_at(site)), DEAD]

    def immature(self, site: str, age: int) -> str:
        return self._at(site, f"aged {age}" if age else "chick")

    def adult(self, site: str, rested: int = 0) -> str:
        return self._at(site, f"resting {rested}" if rested else "breeder")

    def parameter(self, name: str, site: str, **labels: Any) -> Any:
        return me.probability(name, **labels, **({"site": site} if len(self.sites) > 1 else {}))

    def survival(self) -> Rows:
        return {
            state: survives(state, self.parameter("S", site, stage="adult" if place else "chick"))
            for site in self.sites
            for place, state in enumerate(self._states_at(site))
        }

    def movement(self) -> Rows:
        """A chick chooses its site once. An adult chooses its next one after each breeding season."""
        natal = {site: self.immature(site, 0) for site in self.sites}
        breeding = {site: self.adult(site) for site in self.sites}
        return {natal[site]: spreads("dispersal", site, natal) for site in self.sites} | {
            breeding[site]: spreads("psi", site, breeding) for site in self.sites
        }

    def ageing(self) -> Rows:
        rows: Rows = {}
        for site in self.sites:
            breeder = self.adult(site)
            for age in range(1, self.full_age + 1):
                starts = self._accession(site, age)
                rows[self.immature(site, age - 1)] = {breeder: starts, self.immature(site, age): 1 - starts}
            for rested in range(self.skip):
                rows[self.adult(site, rested)] = {self.adult(site, rested + 1): 1}
            if self.skip:
                ready = self.adult(site, self.skip)
                rows[ready] = {breeder: self.parameter("resume", site), ready: me.REST}
        return rows

    def first_breeding(self) -> me.Derived:
        shares = {}
        for site in self.sites:
            waiting = 1
            for age in range(self.first_age, self.full_age + 1):
                shares[(site, age) if len(self.sites) > 1 else (age,)] = waiting * self._accession(site, age)
                waiting *= 1 - self._accession(site, age)
        return me.Derived(shares, ["site", "at_age"] if len(self.sites) > 1 else ["at_age"], "logit")

    def _accession(self, site: str, age: int) -> Any:
        if self.first_age <= age < self.full_age:
            return self.parameter("accession", site, at_age=age)
        return int(age == self.full_age)

    def _states_at(self, site: str) -> list[str]:
        young = [self.immature(site, age) for age in range(self.full_age)]
        return young + [self.adult(site, rested) for rested in range(self.skip + 1)]

    def _at(self, site: str, state: str) -> str:
        return f"{state} at {site}" if len(self.sites) > 1 else state
