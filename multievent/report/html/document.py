"""A fit or a posterior as HTML: its summary for a notebook, and a whole report in one file."""

import os
import platform
from collections.abc import Iterator
from importlib import metadata
from typing import Any

from multievent import __version__
from multievent.compiler.source import Source
from multievent.definition.symbols import INTERVAL
from multievent.diagnostics.summaries import summarise
from multievent.errors import MultieventError
from multievent.files import write_atomically
from multievent.identifiability.verdict import verdict_of
from multievent.inference.estimate import Estimate
from multievent.report.cells import cell_text, sojourn_text
from multievent.report.export import flat
from multievent.report.html import figures, style
from multievent.report.html.elements import Markup, frame, grid, joined, paragraphs, tag
from multievent.report.model import matrices
from multievent.report.posterior import posterior_summary
from multievent.report.summary import MOST_ROWS, Summary, fit_summary, idle
from multievent.report.text import counted

_REPORT_ROWS = 500
_LIBRARIES = ("numpy", "scipy", "sympy", "numba", "pandas", "formulaic", "python-flint", "matplotlib")
_NOTHING_FROM_OUTSIDE = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_NOT_CONVERGED = "NOT CONVERGED: do not report these figures."


def notebook_html(result: Any) -> str:
    """What `print(result)` says, with real tables."""
    summary = _summary(result)
    content = tag(
        "div",
        tag("style", Markup(style.CONTENT)),
        tag("p", tag("strong", summary.title)),
        paragraphs(summary.data),
        _formulas(summary),
        paragraphs(summary.cautions, "warning"),
        paragraphs([summary.figures], "figures"),
        paragraphs(summary.identifiability),
        paragraphs(summary.convergence, "warning" * (not result.converged)),
        _estimates(summary, MOST_ROWS),
        class_="multievent tex2jax_ignore mathjax_ignore",  # a label's dollars are no mathematics
    )
    return str(content)


def report(result: Any, path: str | os.PathLike[str]) -> None:
    """Write one HTML file that needs no network and no script: data, model, estimates, checks and plots."""
    summary, sources = _summary(result), result._problem.sources
    sections = {
        "Data": [paragraphs(summary.data), *(_counts(source, _of(source, sources)) for source in sources)],
        "Model": [_formulas(summary), *(part for s in sources for part in _matrices(s, _of(s, sources)))],
        "Estimates": [_estimates(summary, _REPORT_ROWS)],
        "Identifiability": [paragraphs(summary.identifiability or _posterior_verdict(result))],
        "Convergence": [paragraphs(summary.convergence), _runs(result)],
        "Plots": [figures.result_plots(result)],
        "Versions and citations": [_versions(result), _citations(result)],
    }
    links = {title: title.split()[0].lower() for title in sections}
    main = tag(
        "main",
        tag("h1", summary.title),
        paragraphs([_NOT_CONVERGED] * (not result.converged), "warning"),
        paragraphs(summary.cautions, "warning"),
        paragraphs([summary.figures], "figures"),
        tag("nav", *(tag("a", title, href=f"#{link}") for title, link in links.items())),
        *(tag("section", tag("h2", title), *parts, id=links[title]) for title, parts in sections.items()),
        class_="multievent",
    )
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _NOTHING_FROM_OUTSIDE}),
        Markup('<meta name="viewport" content="width=device-width, initial-scale=1">'),
        tag("title", summary.title),
        tag("style", Markup(style.CONTENT + style.PAGE)),
    )
    write_atomically(path, f"<!DOCTYPE html>\n{tag('html', head, tag('body', main), lang='en')}\n")


def _summary(result: Any) -> Summary:
    name = result.model.name
    return fit_summary(result, name) if isinstance(result, Estimate) else posterior_summary(result, name)


def _of(source: Source, sources: list[Source]) -> str:
    return f" ({source.name})" * (len(sources) > 1)


def _formulas(summary: Summary) -> Markup:
    priors = (
        []
        if summary.priors is None or not len(summary.priors)
        else [frame(summary.priors, "Priors", _REPORT_ROWS)]
    )
    return joined([grid(["parameter", "formula", "notes"], summary.formulas), *priors])


def _estimates(summary: Summary, most: int) -> Markup:
    tables = (
        frame(table, title, most) if len(table) else tag("p", idle(title)) for title, table in summary.tables
    )
    return joined([*tables, paragraphs(summary.footnotes, "note")])


def _counts(source: Source, suffix: str) -> Markup:
    if not source.roster.observed:
        return joined([])
    try:
        table = flat(summarise(source.roster.data, by=[]))
    except MultieventError as error:
        return paragraphs([f"The animals{suffix} could not be counted by occasion. {error}"], "warning")
    table.columns = [str(name).replace("_", " ") if k < 10 else name for k, name in enumerate(table.columns)]
    covariates = source.covariates.names()
    notes = [f"Covariates{suffix}: {', '.join(covariates)}."] * bool(covariates)
    if set(intervals := source.schedule.intervals) - {1}:
        notes.append(f"Intervals{suffix}: {', '.join(f'{length:g}' for length in intervals)}.")
    notes += [f"{source.name}: {text}" if suffix else text for text in source.roster.data.notes]
    return joined([paragraphs(notes), frame(table, f"Animals on each occasion{suffix}", _REPORT_ROWS)])


def _matrices(source: Source, suffix: str) -> Iterator[Markup]:
    definition = source.definition
    if definition.own_likelihood:
        yield tag("p", "This model has a likelihood of its own, so it has no matrices and no state diagram.")
        return
    yield figures.diagram(definition, f"State diagram{suffix}")
    for title, rows, columns, cells in matrices(definition):
        body = [[row, *map(cell_text, own)] for row, own in zip(rows, cells, strict=True)]
        yield grid(["", *columns], body, title + suffix, class_="matrix")
    if any(cell.has(INTERVAL) for _, cell in definition.expressions()):
        yield paragraphs(["Δt is the length of the interval."], "note")
    yield paragraphs(
        f"The stay in {definition.states[s]}: {sojourn_text(x)}." for s, x in definition.sojourn.items()
    )


def _posterior_verdict(posterior: Any) -> list[str]:
    verdict, size = verdict_of(posterior._problem), posterior._problem.free.n_fixed_effects
    if verdict.reason:
        return [f"Redundancy is not checked, since {verdict.reason}. Look at overlap among the estimates."]
    meaning = (
        "The data can estimate every parameter."
        if verdict.rank == size
        else "The values marked redundant among the estimates rest on the priors."
    )
    return [f"{counted(size, 'parameter')}, rank {verdict.rank}. {meaning}"]


def _runs(result: Any) -> Markup:
    if not isinstance(result, Estimate):
        return figures.traces(result)
    rows = [
        [f"{row.neg2loglik:.3f}", str(row.starts), "yes" if row.converged else "no"]
        for row in result.optima.itertuples()
    ]
    return grid(["-2 log L", "starts", "converged"], rows, "Where the starts ended", numeric=(0, 1))


def _versions(result: Any) -> Markup:
    rows = [["multievent", __version__], ["Python", platform.python_version()]]
    for name in (*_LIBRARIES, *([] if isinstance(result, Estimate) else ["nutpie"])):
        try:
            rows.append([name, metadata.version(name)])
        except metadata.PackageNotFoundError:
            rows.append([name, "not found"])
    return paragraphs([f"This report was written with {', '.join(map(' '.join, rows))}."])


def _citations(result: Any) -> Markup:
    origin, cited = result.model._origin, result.model.citation.splitlines()
    plugin = [f"The model is {origin.name}, of the plugin {origin.plugin}."] if origin else []
    software = f"multievent {__version__}: hidden Markov capture-recapture models from sympy matrices."
    return joined(
        [paragraphs([*plugin, "To cite:"]), tag("ul", *(tag("li", line) for line in [*cited, software]))]
    )
