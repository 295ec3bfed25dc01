"""Matplotlib figures as SVG inside the page, in which text stays text."""

import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from xml.dom import minidom

from markupsafe import Markup
from matplotlib import style
from matplotlib.figure import Figure

INK, MUTED, FAINT = "#17232e", "#566573", "#dde3e8"
WIDTH_INCHES = 9.0
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "hostcap",  # the same answers give the same file
    "text.parse_math": False,
    "text.color": INK,
    "font.size": 10,
    "axes.edgecolor": FAINT,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "legend.frameon": False,
}


@contextmanager
def drawing() -> Iterator[None]:
    """Draw in the report's style, whatever the caller's own settings are."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser sets the text, in its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def printable(text: str) -> str:
    """XML cannot hold every character, even escaped."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)


def inline(
    figure: Figure, description: str, tooltips: Mapping[str, Sequence[str]] | None = None
) -> Markup:
    """`tooltips` has, by a collection's gid, a text for each of its marks."""
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    document = minidom.parseString(text.getvalue()[text.getvalue().index("<svg") :])
    (root,) = document.getElementsByTagName("svg")
    for group in root.getElementsByTagName("g"):
        if not group.hasAttribute("id"):
            continue
        if tips := (tooltips or {}).get(group.getAttribute("id")):
            marks = group.getElementsByTagName("use") or group.getElementsByTagName("path")
            for mark, tip in zip(marks, tips, strict=True):
                title = mark.appendChild(document.createElement("title"))
                title.appendChild(document.createTextNode(printable(tip)))
        group.removeAttribute("id")  # every figure numbers its groups from 1
    _drop_comments(root)
    for name in ("width", "height", "xmlns", "xmlns:xlink"):
        root.removeAttribute(name)
    root.setAttribute("role", "img")
    root.setAttribute("aria-label", description)
    return Markup(root.toxml())


def _drop_comments(element: minidom.Element) -> None:
    """Matplotlib may repeat a label in a comment, which HTML and XML end by different rules."""
    for child in list(element.childNodes):
        if isinstance(child, minidom.Comment):
            element.removeChild(child)
        elif isinstance(child, minidom.Element):
            _drop_comments(child)
