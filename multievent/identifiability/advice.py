"""The verdict in words, for a terminal and for a notebook."""

import html
import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from multievent.identifiability.verdict import BALLS, NUMERICAL

if TYPE_CHECKING:
    from multievent.identifiability.report import Identifiability

_MOST_NAMES, _MOST_ITEMS, _WIDTH = 24, 40, 100


class Paragraph(NamedTuple):
    heading: str
    text: str
    items: Sequence[str] = ()


def listed(names: Sequence[str], most: int = _MOST_NAMES) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def paragraphs(report: "Identifiability") -> list[Paragraph]:
    return [_headline(report), *_values(report), *_remedies(report), *_apart(report), _promise(report)]


def _headline(report: "Identifiability") -> Paragraph:
    heading = f"{_count(report.n_parameters, 'parameter')}, rank {report.rank:,}"
    study = "these data" if report._of_data else "a study of this design"
    if report.deficiency == 0:
        text = (
            f"Every parameter can be estimated from {study}."
            if report.rank
            else "Nothing is left to estimate."
        )
        return Paragraph(heading, text)
    text = (
        f"The model is redundant: {study} can estimate only {report.rank:,} independent "
        f"{'quantity' if report.rank == 1 else 'quantities'}, so count {report.rank:,} in AIC. {cause(report)}"
    )
    return Paragraph(f"{heading}, deficiency {report.deficiency:,}", text.strip())


def cause(report: "Identifiability") -> str:
    by_model, by_data = report.model_deficiency, report.data_deficiency
    if by_data is None:
        return ""
    if by_data == 0:
        return "The cause is the model: more animals would not help."
    if by_model == 0:
        return "The cause is the data, which lack some histories: with those, the model has full rank."
    return f"The model itself loses {by_model:,}. These data lose {by_data:,} more, since they lack some histories."


def _values(report: "Identifiability") -> Iterator[Paragraph]:
    by_data = report._names("redundant", cause="data")
    if others := [name for name in report.redundant if name not in by_data]:
        text = (
            f"{listed(others)}. A fit prints a number for each, but others fit as well: do not report them."
        )
        yield Paragraph("Cannot be estimated", text)
    if by_data:
        yield Paragraph(
            "Cannot be estimated from these data", f"{listed(by_data)}. Richer data could tell them."
        )
    if report.redundant:
        yield Paragraph("Can be estimated", f"{listed(report.estimable) or 'No value on its own'}.")
    verdicts = (("Can", report._names("estimable", True)), ("Cannot", report._names("redundant", True)))
    if sentences := [f"{verb} be estimated: {listed(names)}." for verb, names in verdicts if names]:
        yield Paragraph("Derived quantities", " ".join(sentences))
    if report.idle:
        yield Paragraph("Not counted", f"No history in this study depends on {listed(report.idle)}.")


def _remedies(report: "Identifiability") -> Iterator[Paragraph]:
    if report.deficiency == 0:
        return
    found, complete = [str(expression) for expression in report.combinations], report.combinations_complete
    if found:
        scope = "With the estimable values, these are all that the study can tell."
        gap = "This list is incomplete: the study also tells something that has no short formula here."
        yield Paragraph("Estimable combinations", scope if complete else gap, found)
    elif not complete:
        yield Paragraph("Estimable combinations", "None was found, and the list may be incomplete.")
    text = (
        "Give the redundant values a simpler formula, such as one value for two occasions, and check again."
    )
    if report.could_fix:
        text = (
            f"Fix {listed(report.could_fix)}, with model.fix(). The other redundant values then rest on what "
            f"you chose, which the data cannot check. Or {text[0].lower()}{text[1:]}"
        )
    yield Paragraph("To remove the redundancy", text)


def swap_sentence(report: "Identifiability") -> str:
    swaps = [" together with ".join(f"{a!r} and {b!r}" for a, b in swap) for swap in report.label_swaps]
    return (
        f"Swapping the labels of {', or of '.join(swaps)} leaves the likelihood unchanged, so each estimate has a "
        "mirror image that fits as well. Decide which state is which from what you know of the animals."
    )


def near_sentence(report: "Identifiability") -> str:
    return (
        f"The likelihood is flat, or nearly so, along {listed(report.nearly_redundant, 12)}. They count in the rank, "
        "but at this estimate the data say next to nothing about them."
    )


def _apart(report: "Identifiability") -> Iterator[Paragraph]:
    if report.label_swaps:
        yield Paragraph("Label swaps", swap_sentence(report))
    elif report._swaps is None:
        yield Paragraph(
            "Label swaps", "Some states look alike, but the model is too large to test for swaps."
        )
    if report.nearly_redundant:
        yield Paragraph("Nearly redundant at the estimate", near_sentence(report))
    if report.boundary:
        yield Paragraph("On a boundary", f"{listed(report.boundary)}. These count in the rank.")


def method_sentence(report: "Identifiability") -> str:
    verdict = report._verdict
    caveats = [] if verdict.exact is None else verdict.exact.caveats
    if verdict.method == NUMERICAL:
        first = f"The rank is numerical, not exact: it comes from {verdict.basis}, because {verdict.reason}."
    elif caveats:
        first = f"The rank comes from {verdict.method}, but a part of it is not proved."
    else:
        first = f"The rank is exact, by {verdict.method}{', with proven error bounds' * (verdict.method == BALLS)}."
    return " ".join([first, *caveats])


def _promise(report: "Identifiability") -> Paragraph:
    text = (
        f"{method_sentence(report)} The verdict is about typical parameter values and their neighbours. It does "
        "not promise precise estimates, or that there is only one maximum."
    )
    return Paragraph("Method", text)


def _shown(items: Sequence[str]) -> list[str]:
    return [
        *items[:_MOST_ITEMS],
        *[f"... and {len(items) - _MOST_ITEMS:,} more"] * (len(items) > _MOST_ITEMS),
    ]


def as_text(parts: Sequence[Paragraph]) -> str:
    def block(part: Paragraph) -> str:
        text = textwrap.fill(
            part.text, _WIDTH, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
        )
        return "\n".join([part.heading, text, *(f"    {item}" for item in _shown(part.items))])

    return "\n\n".join(map(block, parts))


def as_html(parts: Sequence[Paragraph]) -> str:
    def block(part: Paragraph) -> str:
        items = "".join(f"<li><code>{html.escape(item)}</code></li>" for item in _shown(part.items))
        text = f"<p><strong>{html.escape(part.heading)}</strong><br>{html.escape(part.text)}</p>"
        return text + (f"<ul>{items}</ul>" if items else "")

    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(block, parts))}</div>'
