"""A model's matrices and formulas, as text and as LaTeX."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy as sp
from sympy.printing.latex import greek_letters_set

from multievent.compiler.links import DEFAULT_LINKS
from multievent.compiler.specifications import formula_of
from multievent.definition.constraints import Constraints
from multievent.definition.definition import Definition, Family
from multievent.definition.matrices import Step, Steps
from multievent.definition.symbols import Parameter
from multievent.report.text import counted, grid

_CONDITIONS = {
    "first_capture": "conditional on first capture",
    "seen": "conditional on being seen",
    "none": "not conditional",
}
# These stand outside \text{}, inside which a notebook's MathJax would show the backslash.
_MATH_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"{\backslash}",
    "~": r"{\sim}",
    "^": r"{\hat{}}",
    "<": "{<}",
    ">": "{>}",
    "|": "{|}",
}


class Matrix(NamedTuple):
    title: str
    rows: Sequence[str]
    columns: Sequence[str]
    cells: Step


def matrices(definition: Definition) -> Iterator[Matrix]:
    states, events = definition.shown_states, definition.events
    by_event = {
        events[e]: steps[0][0] for e, steps in definition.initial.items() if e is not None and len(steps) == 1
    }
    if len(by_event) == len(definition.initial):
        yield Matrix("initial, by first event", list(by_event), states, tuple(by_event.values()))
    else:
        for first, steps in definition.initial.items():
            yield from _steps(
                "initial" if first is None else f"initial after {events[first]}", [""], states, steps
            )
    yield from _steps("transition", states, states, definition.transition)
    if definition.within:
        yield from _steps("within a period", states, states, definition.within)
    for number, steps in enumerate(definition.event):
        previous = ", ".join(e for e, k in zip(events, definition.event_after, strict=True) if k == number)
        yield from _steps(
            "event" if len(definition.event) == 1 else f"event after {previous}", states, events, steps
        )


def conditioning(definition: Definition) -> str:
    among = definition.condition == "first_capture" and definition.initial_among == "population"
    terms = "".join(f", with the term {term.name!r}" for term in definition.terms)
    return _CONDITIONS[definition.condition] + ", with initial describing the population" * among + terms


def group_lines(constraints: Constraints) -> list[str]:
    return [f"Terms for each group are split by {', '.join(constraints.groups)}."] * bool(constraints.groups)


def parameter_lines(
    definitions: Sequence[Definition], families: Mapping[str, Family], constraints: Constraints
) -> list[tuple[str, str, str]]:
    """Each family's name, its formula or value, and its link and fixed parts."""
    shared = {m.family for d in definitions for simplex in d.simplexes for m, _ in simplex.weights}
    lines = []
    for name, family in families.items():
        rules, link = constraints.rules(name)[::-1], constraints.link(family)
        multinomial = link in (None, "mlogit") and (name in shared or family.members[0].across)
        notes = [f"{'multinomial logit' if multinomial else link or DEFAULT_LINKS[family.domain]} link"]
        rule = formula_of(family, constraints).text
        if constraints.is_fixed(name):
            rule, notes = f"= {rules.pop(0).value:g}", []
        lines.append((name, rule, "; ".join([*notes, *map(str, rules)])))
    return lines


def model_text(
    name: str,
    definition: Definition,
    constraints: Constraints | None,
    families: Mapping[str, Family] | None = None,
) -> str:
    sizes = f"{counted(len(definition.states), 'state')}, {len(definition.events)} events"
    parts = [f"{name}: {sizes}, {conditioning(definition)}"]
    for matrix in matrices(definition):
        body = [[row, *map(_plain, cells)] for row, cells in zip(matrix.rows, matrix.cells, strict=True)]
        parts.append(f"{matrix.title}\n{grid([['', *matrix.columns], *body])}")
    notes = [f"sojourn in {definition.states[state]}: {stay}" for state, stay in definition.sojourn.items()]
    notes += [f"derived: {', '.join(definition.derived)}"] if definition.derived else []
    parts += ["\n".join(notes)] if notes else []
    if constraints is not None:
        parts.append(
            f"parameters\n{grid(parameter_lines([definition], families or definition.families, constraints))}"
        )
        parts += group_lines(constraints)
    return "\n\n".join(parts)


def model_latex(definition: Definition, constraints: Constraints) -> str:
    blocks = []
    for matrix in matrices(definition):
        lines = [" & ".join([latex_text(matrix.title), *map(latex_text, matrix.columns)]) + r" \\ \hline"]
        lines += [
            " & ".join([latex_text(row), *map(_latex, cells)]) + r" \\"
            for row, cells in zip(matrix.rows, matrix.cells, strict=True)
        ]
        blocks.append(rf"\begin{{array}}{{l|{'c' * len(matrix.columns)}}} {' '.join(lines)} \end{{array}}")
    blocks += [
        latex_text(f"sojourn in {definition.states[s]}: {stay}") for s, stay in definition.sojourn.items()
    ]
    for name, rule, notes in parameter_lines([definition], definition.families, constraints):
        tilde = r"\sim " * rule.startswith("~")
        blocks.append(f"{latex_text(name)} {tilde}{latex_text(rule.lstrip('~'))} \\quad {latex_text(notes)}")
    return r"$$\begin{array}{l} " + r" \\[1ex] ".join(blocks) + r" \end{array}$$"


def latex_text(text: str) -> str:
    """Text among mathematics, alike in LaTeX and in MathJax."""
    parts = re.split(f"([{re.escape(''.join(_MATH_ESCAPES))}])", " ".join(str(text).splitlines()))
    pieces = [_MATH_ESCAPES.get(part, rf"\text{{{part}}}") for part in parts if part]
    return f"{{{''.join(pieces)}}}" if len(parts) > 1 else rf"\text{{{parts[0]}}}"


def _steps(title: str, rows: Sequence[str], columns: Sequence[str], steps: Steps) -> Iterator[Matrix]:
    for number, step in enumerate(steps, start=1):
        width = len(step[0])
        inner = columns if number == len(steps) else rows if width == len(rows) > 1 else range(1, width + 1)
        yield Matrix(
            title if len(steps) == 1 else f"{title}, step {number}", rows, list(map(str, inner)), step
        )
        rows = list(map(str, inner))


def with_decimals(cell: sp.Expr) -> sp.Expr:
    numbers = (n for n in cell.atoms(sp.Rational) if n.q > 1 and 10**9 % n.q == 0 or n.q > 1000)
    return cell.xreplace({number: sp.Float(number, 9) for number in numbers})


def _plain(cell: sp.Expr) -> str:
    return sp.sstr(with_decimals(cell), full_prec=False, order="rev-lex" if cell.is_Add else None)


def _latex(cell: sp.Expr) -> str:
    def name(symbol: sp.Symbol) -> str:
        family = symbol.family if isinstance(symbol, Parameter) else symbol.name
        is_letter = len(family) == 1 and family.isascii() and family.isalpha()
        stem = family if is_letter else f"\\{family}" if family in greek_letters_set else latex_text(family)
        levels = ",".join(str(level) for _, level in getattr(symbol, "labels", ()))
        return f"{stem}_{{{latex_text(levels)}}}" if levels else stem

    return sp.latex(with_decimals(cell), symbol_names={symbol: name(symbol) for symbol in cell.free_symbols})
