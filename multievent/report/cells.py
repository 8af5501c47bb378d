"""A cell of a matrix as one short line for a picture or a page, such as 1 − φ^Δt."""

import sympy as sp
from sympy.printing.str import StrPrinter

from multievent.definition.sojourn import Sojourn
from multievent.definition.symbols import INTERVAL, SOJOURN, Parameter
from multievent.report.model import with_decimals

_GREEK_NAMES = "alpha beta gamma delta epsilon eta theta kappa lambda mu nu pi rho sigma tau phi psi omega"
_GREEK = dict(zip(_GREEK_NAMES.split(), "αβγδεηθκλμνπρστφψω", strict=True))
_MARKERS = {INTERVAL: "Δt", SOJOURN: "u"}
# Characters for private use stand in for a label's own * and -, while the operators are replaced.
_HIDE, _SHOW = str.maketrans("*-", "\ue000\ue001"), str.maketrans("\ue000\ue001", "*-")


class _Printer(StrPrinter):
    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        family = symbol.family if isinstance(symbol, Parameter) else symbol.name
        name = _MARKERS.get(symbol) or _GREEK.get(family, family) + symbol.name.removeprefix(family)
        return name.translate(_HIDE)

    def _print_Add(self, total: sp.Expr, order: str | None = None) -> str:
        terms = sorted(
            total.as_ordered_terms(), key=lambda term: (term.could_extract_minus_sign(), not term.is_Number)
        )
        signed = [
            f"- {self._print(-t)}"
            if t.could_extract_minus_sign() and not (-t).is_Add
            else f"+ {self._print(t)}"
            for t in terms
        ]
        return " ".join(signed).removeprefix("+ ")


def cell_text(cell: sp.Expr) -> str:
    text = _Printer({"full_prec": False}).doprint(with_decimals(cell))
    return text.replace("**", "^").replace("*", "·").replace("-", "−").translate(_SHOW)


def sojourn_text(stay: Sojourn) -> str:
    if stay.name == "free":
        return str(stay)
    if stay.name == "expression":
        return f"P(u) = {cell_text(stay.pmf)}"
    return f"{stay.name}({', '.join(map(cell_text, stay.arguments))})"
