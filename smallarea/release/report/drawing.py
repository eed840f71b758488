"""Figures as images that a page can carry inside itself."""

import base64
import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

# Okabe and Ito's colours, which differ under every common colour blindness. Shapes repeat them for print.
QUALITY_STYLES = {
    "release": ("#0072B2", "o"),
    "caution": ("#E69F00", "s"),
    "suppress": ("#666666", "X"),
    None: ("#0072B2", "o"),
}
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#8a8a8a"
LINE_STYLES = [(BLUE, "s"), (ORANGE, "^"), ("#009E73", "D"), ("#CC79A7", "v"), ("#E69F00", "P"), ("#56B4E9", "X")]
PLAIN = FuncFormatter(lambda value, _: f"{value:,.10g}")
MANY = 300
"""Past this many areas marks are small, and are drawn as pixels to keep the page light."""

_STYLE: Any = {
    "font.size": 9,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "svg.fonttype": "none",
    "svg.hashsalt": "smallarea",
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}
_lock = threading.Lock()


@contextmanager
def report_style() -> Iterator[None]:
    """matplotlib's settings are global, so one report is drawn at a time."""
    with _lock, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # The browser supplies glyphs that matplotlib lacks, and the warning would log an area's name.
        warnings.filterwarnings("ignore", "Glyph")
        yield


def as_image(figure: Figure) -> str:
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", dpi=170, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def label(text: str, most: int = 28) -> str:
    """Short enough for an axis, and without the control characters that XML forbids."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else text[: most - 1] + "…"
