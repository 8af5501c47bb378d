"""The plots of a report, each as an image inside the page."""

import base64
import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from multievent.definition.definition import Definition
from multievent.errors import MultieventError, held_warnings
from multievent.report.html.elements import Markup, joined, paragraphs, tag
from multievent.report.plots.diagram import scene_of
from multievent.report.plots.estimates import plot
from multievent.report.plots.histories import plot_histories
from multievent.report.plots.stays import plot_stays
from multievent.report.plots.style import SIZE
from multievent.report.plots.traces import plot_trace
from multievent.report.summary import typical_animal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The browser sets the text, so it has every script; the salt makes the same result give the same file.
_SETTINGS: Any = {"svg.fonttype": "none", "svg.hashsalt": "multievent"}
_NO_METADATA = dict.fromkeys(["Creator", "Date", "Format", "Type"])
# The modules to which matplotlib ascribes what it says while it lays out a report's text.
_LAYING_OUT = r"multievent\.report\.(html\.figures|plots\.scene)$"
_one_at_a_time = threading.RLock()  # matplotlib's settings are the whole process's


def figure(title: str, draw: Callable[..., Any], size: tuple[float, float] = SIZE) -> Markup:
    """`draw` takes `ax=`. If it fails, the page says why in the place of the picture."""
    with held_warnings() as caught:
        try:
            image = tag("img", src=_address(draw, size), alt=title)
        except Exception as error:  # no picture is worth the loss of the report
            reason = str(error) if isinstance(error, MultieventError) else f"{type(error).__name__}: {error}"
            image = paragraphs([f"This plot could not be made. {reason}"], "warning")
    cautions = dict.fromkeys(message for message, _ in caught)
    return tag("figure", tag("figcaption", title), image, paragraphs(cautions, "warning"))


def diagram(definition: Definition, title: str) -> Markup:
    def draw(ax: "Axes") -> None:
        scene, page = scene_of(definition), ax.get_figure()
        assert page is not None
        page.set(layout_engine="none", size_inches=scene.size)
        ax.set_position((0, 0, 1, 1))
        scene.draw(ax)

    return figure(title, draw)


def result_plots(result: Any) -> Markup:
    return joined(_plots(result)) or paragraphs(
        ["Every quantity has one value, so there is nothing to plot."]
    )


def traces(posterior: Any) -> Markup:
    moving = (
        name for name in posterior.names if name in (*posterior._problem.free.blocks, *posterior._extra)
    )
    return joined(
        figure(
            f"Draws of {name}, for the value with the largest R-hat",
            partial(plot_trace, posterior, name),
            (6.8, 2.4),
        )
        for name in moving
    )


def _plots(result: Any) -> Iterator[Markup]:
    sources = result._problem.sources
    for name in result.names:
        if typical_animal(result, name) or len(result.estimates(name)) > 1:
            yield figure(name, partial(plot, result, name))
    if any(source.definition.sojourn for source in sources):
        yield figure("Stays", partial(plot_stays, result))
    for source in sources:
        if (
            source.roster.observed
            and not source.definition.own_likelihood
            and len(source.definition.states) > 1
        ):
            title = "Decoded histories" + f" of {source.name}" * (len(sources) > 1)
            yield figure(title, partial(plot_histories, result, source=source.name), (8.2, 5.4))


def _address(draw: Callable[..., Any], size: tuple[float, float]) -> str:
    """Without pyplot, so that no window opens and the user's figures and settings are left alone."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with _one_at_a_time, _any_script(), style.context(["default", _SETTINGS]):
        page, drawing = Figure(size, layout="constrained"), io.BytesIO()
        draw(ax=page.add_subplot())
        page.savefig(drawing, format="svg", metadata=_NO_METADATA)
    return f"data:image/svg+xml;base64,{base64.b64encode(drawing.getvalue()).decode()}"


@contextmanager
def _any_script() -> Iterator[None]:
    """Letters that matplotlib's font lacks do not matter here. The one filter fits no other code's warnings."""
    warnings.filterwarnings("ignore", category=UserWarning, module=_LAYING_OUT)
    filters: Any = warnings.filters
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(("ignore", None, UserWarning, re.compile(_LAYING_OUT), 0))
