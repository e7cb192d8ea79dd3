"""Reports as one HTML file that loads nothing and runs no script, with charts in SVG."""

from __future__ import annotations

import base64
import contextlib
import html
import io
import warnings
from collections.abc import Iterable, Iterator
from importlib import resources
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .files import printable

# Okabe and Ito's colours, which most colour-blind readers tell apart, with darker ones for yellow.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333", "#7b4fb3")
NAME = 48  # characters of a name in a picture, at most
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "scfo-gym",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "0.45",
    "grid.color": "0.92",
    "axes.axisbelow": True,
    "lines.linewidth": 1.7,
}


class Markup(str):
    """Text that is HTML already. Every other string is escaped on its way into the page."""


def tag(name: str, /, *children: Any, **attributes: Any) -> Markup:
    """Return an element. ``kind`` stands for the attribute ``class``."""
    pairs = "".join(
        f' {"class" if key == "kind" else key.replace("_", "-")}="{_escaped(value)}"'
        for key, value in attributes.items()
        if value != ""
    )
    if name in ("img", "meta", "link"):
        return Markup(f"<{name}{pairs}>")
    inner = "".join(x if isinstance(x, Markup) else _escaped(x) for x in children)
    return Markup(f"<{name}{pairs}>{inner}</{name}>")


def _escaped(value: Any) -> str:
    return html.escape(printable(str(value)))


def page(title: str, body: Iterable[Markup]) -> str:
    """Return a whole file."""
    style = resources.files(__package__).joinpath("pages.css").read_text("utf-8")
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("link", rel="icon", href="data:,"),
        tag("title", title),
        tag("style", Markup(style)),
    ]
    return f"<!doctype html>\n{tag('html', tag('head', *head), tag('body', *body), lang='en')}\n"


def glossary(terms: dict[str, str]) -> Markup:
    """Return the section that says how to read a report."""
    entries = (part for term, text in terms.items() for part in (tag("dt", term), tag("dd", text)))
    return tag("section", tag("h2", "How to read this"), tag("dl", *entries), id="reading")


def address(svg: str) -> str:
    """Return a picture as an address that holds it whole."""
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"


def plain(text: str) -> str:
    """Return a user's name so that Matplotlib shows it as it is: not as mathematics, not hidden."""
    text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def caption(text: str) -> str:
    """Return a user's name as it can stand in an SVG chart."""
    text = printable(text).replace("\n", " ").translate({0xFFFE: "?", 0xFFFF: "?"})  # not XML
    return plain(text if len(text) <= NAME else f"{text[: NAME // 2]}…{text[1 - NAME // 2 :]}")


@contextlib.contextmanager
def chart(label: str, width: float = 3.9, height: float = 3.0) -> Iterator[Axes]:
    """Yield axes for a quantity by experiment, in the reports' style."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        axes = Figure((width, height), layout="constrained").add_subplot()
        axes.set(xlabel="experiment", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        axes.grid(True)
        yield axes


def as_svg(axes: Axes, tight: bool = False) -> str:
    """Return a chart as SVG whose words are text."""
    text = io.StringIO()
    axes.figure.savefig(  # type: ignore[union-attr]
        text, format="svg", dpi=200, metadata={"Date": None}, bbox_inches="tight" if tight else None
    )
    return text.getvalue()
