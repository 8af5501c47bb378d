"""The rank by computer algebra: sympy's Jacobian of the probability of every history."""

import itertools

import sympy as sp
from sympy.polys.matrices import DomainMatrix


def history_probabilities(initial, transition, event, occasions, condition, by_time=()):
    """With condition="first_capture", `initial` describes the population. Symbols in `by_time` get an index."""

    def at(matrix, occasion):
        return sp.Matrix(matrix).xreplace({s: sp.Symbol(f"{s}[time={occasion}]") for s in by_time})

    def chance(first, history):
        mass = at([initial], first)
        for t, code in enumerate(history, first):
            mass = (mass * at(transition, t - 1) if t > first else mass) * sp.diag(*at(event, t)[:, code])
        return sum(mass)

    codes, results = range(sp.Matrix(event).cols), []
    for first in range(1, occasions + 1) if condition == "first_capture" else [1]:
        length = occasions + 1 - first
        unseen = {"first_capture": (0,), "seen": (0,) * length}.get(condition)
        histories = [
            h for h in itertools.product(codes, repeat=length) if not unseen or h[: len(unseen)] != unseen
        ]
        results += [
            chance(first, history) / (1 - chance(first, unseen) if unseen else 1) for history in histories
        ]
    return results


def symbolic_verdict(probabilities):
    """The rank and the estimable symbols, over the field of rational functions: no number is put in."""
    symbols = sorted(set().union(*(one.free_symbols for one in probabilities)), key=str)
    field, *generators = sp.field(symbols, sp.QQ)
    rows = [[field(one).diff(x) for x in generators] for one in probabilities]
    jacobian = DomainMatrix(rows, (len(rows), len(symbols)), field.to_domain())
    _, polynomials = jacobian.clear_denoms_rowwise(convert=True)
    null = polynomials.nullspace().to_list()
    estimable = {str(s) for j, s in enumerate(symbols) if not any(vector[j] for vector in null)}
    return len(symbols) - len(null), estimable
