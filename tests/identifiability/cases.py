"""Thirty-five models with known ranks, written as a user would.

The figures are from exact symbolic calculations on each model's history probabilities. They agree with the
published ones, except for `trap_logit` and `memory_P_TTT`. A name such as `p_7` is `p[time=7]`.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

import multievent as me
from multievent import REST

phi, p, c, S, F, r, e, pi, mu, b = sp.symbols("phi p c S F r e pi mu b")


class Case(NamedTuple):
    build: Callable
    n_parameters: int
    rank: int
    redundant: str = ""
    complete: bool = True  # whether our list of combinations is
    swap: tuple = ()
    coefficients: dict | None = None  # for a case that is stated in exponentials of coefficients
    values: Callable | None = None  # and our values in those terms


def plain_name(name):
    name = re.sub(r"\[age=(\d+)\]", lambda m: f"_a{int(m[1]) + 1}", name)
    return re.sub(r"\[(time=|(c)ohort=)(\d+)\]", r"_\2\3", name)


def by_time(model, *families):
    return model.constrain(**dict.fromkeys(families or model.parameters, "~ time"))


def cjs():
    return me.Model(["alive", "dead"], ["0", "1"], [1, 0], [[phi, REST], [0, 1]], [[REST, p], [1, 0]])


def two_groups(link):
    model = cjs().constrain(phi="~ 0 + time + group", p="~ 0 + time + group").with_links(phi=link, p=link)
    return model, me.Design(4, groups={"group": ["a", "b"]})


def recovery(first_year=S):
    """The first year's survival is a family of its own where it varies by time."""
    model = me.Model(
        ["young", "adult", "newly dead", "dead"],
        ["0", "ringed", "found"],
        {"ringed": [1, 0, 0, 0]},
        [[0, first_year, REST, 0], [0, S, REST, 0], [0, 0, 0, 1], [0, 0, 0, 1]],
        [[0, 1, 0], [1, 0, 0], [REST, 0, r], [1, 0, 0]],
    )
    return model.constrain(S="~ age")


def live_dead():
    """A recovery belongs to the interval of the death."""
    moves = [
        [S * F, S * (1 - F), (1 - S) * r, REST],
        [0, S, (1 - S) * r, REST],
        [0, 0, 0, 1],
        [0, 0, 0, 1],
    ]
    events = [[REST, p, 0], [1, 0, 0], [0, 0, 1], [1, 0, 0]]
    return by_time(
        me.Model(["here", "away", "found", "dead"], ["0", "1", "2"], {"1": [1, 0, 0, 0]}, moves, events)
    )


def sites(n, moves, initial=None):
    names = [str(k + 1) for k in range(n)]
    seen = [[REST, *(sp.Symbol(f"p{i}") * int(i == j) for j in names)] for i in names]
    starts = {i: [int(i == j) for j in names] + [0] for i in names}
    transition = [[*(moves(i, j, names) for j in names), REST] for i in names] + [[0] * n + [1]]
    return me.Model([*names, "dead"], ["0", *names], initial or starts, transition, [*seen, [1] + [0] * n])


def joint_moves(i, j, names):
    return sp.Symbol(f"phi{i}{j}")


def split_moves(i, j, names):
    leaving = {k: sp.Symbol(f"psi{i}{k}") for k in names if k != i}
    return sp.Symbol(f"S{i}") * leaving.get(j, 1 - sum(leaving.values()))


def emigration(here=S, away=S, back=r):
    moves = [[here * (1 - e), here * e, REST], [away * back, away * (1 - back), REST], [0, 0, 1]]
    return me.Model(["here", "away", "dead"], ["0", "1"], [1, 0, 0], moves, [[REST, p], [1, 0], [1, 0]])


def misclassified(two_way):
    SA, SB, AB, BA, pA, pB, dA, dB = sp.symbols("SA SB psiAB psiBA pA pB dA dB")
    dB = dB if two_way else 1
    moves = [[SA * (1 - AB), SA * AB, REST], [SB * BA, SB * (1 - BA), REST], [0, 0, 1]]
    events = [[REST, pA * dA, pA * (1 - dA)], [REST, pB * (1 - dB), pB * dB], [1, 0, 0]]
    return me.Model(["A", "B", "dead"], ["0", "A", "B"], [pi, REST, 0], moves, events)


def unknown_sex():
    phim, phif, pm, pf, em, ef, xm, xf = sp.symbols("phim phif pm pf em ef xm xf")
    events = [
        [REST, pm * em * xm, pm * em * (1 - xm), pm * (1 - em)],
        [REST, pf * ef * (1 - xf), pf * ef * xf, pf * (1 - ef)],
        [1, 0, 0, 0],
    ]
    moves = [[phim, 0, REST], [0, phif, REST], [0, 0, 1]]
    states = ["male", "female", "dead"]
    return me.Model(states, ["0", "m", "f", "u"], [mu, REST, 0], moves, events, initial_among="population")


def trap(link):
    """The first capture counts as one, so the chance after a miss does not act on occasion 2."""
    missed, caught = (me.probability("p", link, after=after) for after in ("0", "1"))
    events = {"0": [[REST, missed], [1, 0]], "1": [[REST, caught], [1, 0]]}
    model = me.Model(["alive", "dead"], ["0", "1"], [1, 0], [[phi, REST], [0, 1]], events)
    return model.constrain(phi="~ 0 + time", p="~ 0 + time + after"), me.Design(5)


def mixture():
    p1, p2, pi1 = sp.symbols("p1 p2 pi1")
    return me.Model(
        ["1", "2"], ["0", "1"], [pi1, REST], sp.eye(2), [[REST, p1], [REST, p2]], condition="seen"
    )


def memory(before):
    """A state is the site before and the site now. In model B, `x` is the unknown site before marking."""
    states = [i + j for i in before for j in "12"]
    moves = [[sp.Symbol(f"phi{s}{t[1]}") * int(t[0] == s[1]) for t in states] + [REST] for s in states]
    events = [[REST, *(sp.Symbol(f"p{j}") * int(j == s[1]) for j in "12")] for s in states]
    start = [sp.Symbol("pi1"), REST, 0, 0, 0, 0] if "x" in before else [*sp.symbols("pi11 pi12 pi21"), REST]
    dead = [0] * len(states) + [1]
    return me.Model([*states, "dead"], ["0", "1", "2"], [*start, 0], [*moves, dead], [*events, [1, 0, 0]])


def open_population(recapture=p, stays=(phi,)):
    """`b` is the share that arrives just before each occasion but the last; that one takes the rest."""
    n, later = len(stays), me.probability("b", across="time")
    arrive = later / me.remaining(later)
    moves = [[REST, arrive] + [0] * n]
    moves += [
        [0, *(stay * int(j == min(i + 1, n - 1)) for j in range(n)), REST] for i, stay in enumerate(stays)
    ]
    moves += [[0] * (n + 1) + [1]]
    seen = sp.Matrix([[1, 0], *[[1 - p, p]] * n, [1, 0]])
    states = ["waiting", *(f"present {k}" for k in range(n)), "gone"]
    if recapture != p:
        states = ["waiting", "unmarked", "just caught", "missed", "gone"]
        p1, c1 = me.next_occasion(p), me.next_occasion(recapture)
        moves = [
            [REST, arrive * (1 - p1), arrive * p1, 0, 0],
            [0, phi * (1 - p1), phi * p1, 0, REST],
            *[[0, 0, phi * c1, phi * (1 - c1), REST]] * 2,
            [0, 0, 0, 0, 1],
        ]
        first = 1 - me.remaining(later)
        start, seen = [REST, first * (1 - p), first * p, 0, 0], [[1, 0], [1, 0], [0, 1], [1, 0], [1, 0]]
        return me.Model(states, ["0", "1"], start, moves, seen, condition="seen")
    return me.Model(states, ["0", "1"], [me.remaining(later), REST] + [0] * n, moves, seen, condition="seen")


def behaviour():
    p1, c1 = me.next_occasion(p), me.next_occasion(c)
    moves = [[REST, p1, 0], [0, c1, REST], [0, c1, REST]]
    states = ["unmarked", "just caught", "missed"]
    return me.Model(states, ["0", "1"], [REST, p, 0], moves, [[1, 0], [0, 1], [1, 0]], condition="seen")


def histories(length, *fragments):
    return me.Histories([fragment.rjust(length, "0") for fragment in " ".join(fragments).split()])


def dipper_cells():
    return histories(
        7,
        "1000000 11..... 101.... 100000 11.... 101... 10000 11... 101..",
        "1000 11.. 101. 1001 100 11. 10 11",
    )


def gap():
    return histories(5, "10000 10001 10010 10011 11000 11001 11010 11011 1000 1001 1010 1011 10 11")


def robust(periods):
    return me.Design(periods=[2] * periods)


def _exponentials(link):
    def values(name):
        family, time = name.split("[")[0], re.search(r"time=(\d)", name)[1]
        if "group" not in name and family == "phi":
            return sp.Symbol(f"phi_{time}")
        odds = sp.Symbol(f"{'u' if family == 'phi' else 'o'}_{time}")
        odds *= sp.Symbol("g" if family == "phi" else "h") if "group=b" in name else 1
        odds *= sp.Symbol("m") if "after=1" in name else 1
        return odds if link == "log" else odds / (1 + odds)

    return values


def _shares(n):
    """Our shares are by interval, and leave out the arrivals before the first occasion."""
    firsts = sp.symbols(f"b1:{n}")
    shares = {f"b[time={t}]": share for t, share in enumerate([*firsts[1:], 1 - sum(firsts)], 1)}
    return lambda name: shares.get(name, sp.Symbol(plain_name(name)))


def each(families, times):
    return " ".join(f"{family}_{time}" for family in families.split() for time in str(times))


_GROUPS = {"phi group[T.b]": "g", "p group[T.b]": "h"}
_GROUPS |= {f"phi time[{t}]": f"u_{t}" for t in (1, 2, 3)} | {f"p time[{t}]": f"o_{t}" for t in (2, 3, 4)}
_TRAP = {"p after[T.1]": "m"}
_TRAP |= {f"phi time[{t}]": f"phi_{t}" for t in range(1, 5)} | {f"p time[{t}]": f"o_{t}" for t in range(2, 6)}
_MEMORY = "phi111 phi112 phi121 phi122 phi211 phi212 phi221 phi222"
_AB, _SEXES = (("A", "B"),), (("male", "female"),)

CASES = {
    "cjs_t": Case(lambda: (by_time(cjs()), me.Design(7)), 12, 11, "phi_6 p_7"),
    "cjs_cohort": Case(
        lambda: (cjs().constrain(phi="~ cohort", p="~ cohort"), me.Design(5)), 8, 7, "phi_c4 p_c4"
    ),
    "cjs_2g_logit": Case(lambda: two_groups("logit"), 8, 8, coefficients=_GROUPS),
    "cjs_2g_log": Case(
        lambda: two_groups("log"), 8, 7, "u_3 o_4", coefficients=_GROUPS, values=_exponentials("log")
    ),
    "seber_age": Case(lambda: (recovery(), me.Design(5)), 5, 4, "S_a1 S_a2 S_a3 S_a4 r"),
    "seber_age_S1t": Case(lambda: (by_time(recovery(sp.Symbol("S1")), "S1"), me.Design(5)), 8, 8),
    "livedead_t": Case(lambda: (live_dead().constrain(F=1), me.Design(3)), 6, 5, "S_2 p_3 r_2"),
    "burnham_t": Case(
        lambda: (live_dead().fix("p", 0, time=6), me.Design(6, [100] * 5)), 18, 16, "F_4 S_5 p_5 r_5"
    ),
    "as2_t": Case(
        lambda: (by_time(sites(2, joint_moves)), me.Design(3)),
        12,
        10,
        "p1_3 p2_3 " + each("phi11 phi12 phi21 phi22", 2),
    ),
    "as3_t": Case(
        lambda: (by_time(sites(3, split_moves)), me.Design(4)),
        36,
        33,
        "p1_4 p2_4 p3_4 " + each("S1 S2 S3 psi12 psi13 psi21 psi23 psi31 psi32", 3),
    ),
    "as3_const": Case(
        lambda: (sites(3, joint_moves, [*sp.symbols("pi1 pi2"), REST, 0]), me.Design(4)), 14, 14
    ),
    "te_const_T5": Case(lambda: (emigration(), me.Design(5)), 4, 4),
    "te_t": Case(
        lambda: (by_time(emigration()), me.Design(6)),
        19,
        14,
        f"{each('S e', 12345)} {each('p', 256)} {each('r', 2345)}",
        complete=False,
    ),
    "rd_te_t": Case(
        lambda: (by_time(emigration()), robust(5)), 16, 14, f"{each('S e', 1234)} {each('r', 234)}"
    ),
    "rd_te_uneq_t": Case(
        lambda: (by_time(emigration(*sp.symbols("SO SU"))), robust(5)),
        19,
        14,
        f"{each('SO e', 1234)} {each('SU r', 234)}",
    ),
    "rd_random_em": Case(lambda: (by_time(emigration(back=1 - e)), robust(5)), 13, 12, "S_4 e_4"),
    "mis1_const": Case(lambda: (misclassified(False), me.Design(4)), 8, 8),
    "mis1_rd_t": Case(lambda: (by_time(misclassified(False)), robust(4)), 28, 28),
    "mis2_t": Case(
        lambda: (by_time(misclassified(True)), me.Design(5)),
        39,
        33,
        f"{each('SA SB psiAB psiBA', 14)} {each('dA dB pi', 15)} pA_5 pB_5",
        swap=_AB,
    ),
    "mis2_rd_t": Case(lambda: (by_time(misclassified(True)), robust(4)), 32, 32, swap=_AB),
    "sex_const": Case(lambda: (unknown_sex(), me.Design(3)), 9, 9, swap=_SEXES),
    "sex_t": Case(
        lambda: (by_time(unknown_sex(), "phim", "phif", "pm", "pf"), me.Design(3)),
        15,
        13,
        "pf_1 pf_3 phif_2 phim_2 pm_1 pm_3",
        swap=_SEXES,
    ),
    "trap_logit": Case(
        lambda: trap("logit"),
        9,
        8,
        f"{each('o', 2345)} {each('phi', 1234)}",
        coefficients=_TRAP,
        values=_exponentials("logit"),
    ),
    "trap_log": Case(lambda: trap("log"), 9, 8, "o_5 phi_4", coefficients=_TRAP, values=_exponentials("log")),
    "mix2_closed_T3": Case(lambda: (mixture(), me.Design(3)), 3, 2, "p1 p2 pi1", swap=(("1", "2"),)),
    "memory_B": Case(lambda: (memory("x12"), me.Design(4, [100] * 3)), 15, 15),
    "memory_P_TTT": Case(
        lambda: (by_time(memory("12")), me.Design(5)),
        55,
        45,
        f"p1_5 p2_5 {each(_MEMORY, 14)} {each('pi11 pi12 pi21', 15)}",
    ),
    "js_t": Case(
        lambda: (by_time(open_population()), me.Design(5)),
        13,
        11,
        f"{each('b', 1234)} p_1 p_5 phi_4",
        values=_shares(5),
    ),
    "js_t_trap": Case(
        lambda: (by_time(open_population(c)), me.Design(5)),
        17,
        11,
        f"{each('b', 1234)} c_5 {each('p', 12345)} phi_4",
        complete=False,
        values=_shares(5),
    ),
    "stop_tsa": Case(
        lambda: (by_time(open_population(stays=sp.symbols("phi_a1:6")), "b", "p"), me.Design(6)), 16, 16
    ),
    "closed_Mtb": Case(lambda: (by_time(behaviour()), me.Design(4)), 7, 6, each("p", 1234)),
    "x_dipper": Case(lambda: (by_time(cjs()), dipper_cells()), 12, 11, "phi_6 p_7"),
    "x_cjs_gap": Case(lambda: (by_time(cjs()), gap()), 8, 6, "p_3 p_5 phi_2 phi_3 phi_4"),
    "x_cjs_gap_fixed": Case(
        lambda: (by_time(cjs()).fix("p", 0, time=3), gap()), 7, 5, "p_5 phi_2 phi_3 phi_4"
    ),
    "x_memory_B": Case(
        lambda: (memory("x12"), histories(3, "100 200 10 20 21 22 1 2")),
        15,
        6,
        f"p1 p2 {_MEMORY} phix11 phix12 phix21 phix22",
        complete=False,
    ),
}
