"""Short vectors of small fractions in a span that is known modulo the prime."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from multievent.identifiability.nullspace import echelon, small_fraction

Sparse = tuple[tuple[int, Fraction], ...]
_MOST_PAIRED = 200


def sparse_members(basis: np.ndarray, costs: Sequence[int], quick: bool = False) -> list[Sparse]:
    """The plainest first: few and cheap columns, of one sign. They come from several reduced forms."""

    def plainness(member: Sparse) -> tuple[float, int]:
        size = sum(1 + (costs[k] - 1) / 3 for k, _ in member)
        return size + 2.5 * any(x < 0 for _, x in member), sum(k for k, _ in member)

    generator, order = np.random.default_rng(0), np.argsort(costs, kind="stable")[::-1]
    members: set[Sparse] = set()
    for _ in range(len(basis) if len(basis) < 2 else 2 if quick else 6):
        for row in echelon(basis[:, order]):
            entries = {int(order[j]): small_fraction(int(row[j])) for j in np.flatnonzero(row)}
            if None not in entries.values():
                members.add(_tidy(entries))
        order = np.argsort(generator.uniform(0, 3, len(order)) - costs)
    if not quick:
        members |= _positive_blends(sorted(members, key=lambda member: (plainness(member), member)))
    return sorted(members, key=lambda member: (plainness(member), member))


def _positive_blends(members: list[Sparse]) -> set[Sparse]:
    """A ratio such as a / b, with the product b * c, gives the product a * c."""
    whole = [
        {k: int(x) for k, x in member} for member in members if all(x.denominator == 1 for _, x in member)
    ]
    products = [member for member in whole if min(member.values()) > 0][:_MOST_PAIRED]
    ratios = [member for member in whole if min(member.values()) < 0][:_MOST_PAIRED]
    ratios += [{k: -x for k, x in member.items()} for member in ratios]
    for product in products:  # grows as it goes
        for ratio in ratios:
            if len(products) < 2 * _MOST_PAIRED and all(product.get(k, 0) + x >= 0 for k, x in ratio.items()):
                blend = {k: x for k in product | ratio if (x := product.get(k, 0) + ratio.get(k, 0))}
                products += [blend] * (bool(blend) and blend not in products)
    return {_tidy({k: Fraction(x) for k, x in product.items()}) for product in products}


def _tidy(entries: dict[int, Fraction | None]) -> Sparse:
    """The multiple that is mostly positive, with 1 as its commonest size."""
    member = sorted((k, x) for k, x in entries.items() if x)
    sizes = [abs(x) for _, x in member]
    balance = sum(1 if x > 0 else -1 for _, x in member) or member[0][1]
    scale = max(reversed(sizes), key=sizes.count) * (1 if balance > 0 else -1)
    return tuple(member if scale == 1 else ((k, x / scale) for k, x in member))


def connected_columns(matrix: np.ndarray) -> list[np.ndarray]:
    """The finest split of the columns into groups whose spans are independent."""
    from scipy.sparse.csgraph import connected_components

    pattern = (echelon(matrix) != 0).astype(float)
    count, group = connected_components(pattern.T @ pattern)
    return [np.flatnonzero(group == number) for number in range(count)]
