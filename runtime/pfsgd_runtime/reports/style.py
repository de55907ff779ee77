"""The look of every figure. Nothing here touches pyplot, or leaves a setting changed."""

import contextlib
import io
import os
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from pfsgd_runtime.files import write_atomically
from pfsgd_runtime.reports.text import one_line

# Okabe and Ito's colours, which people with colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f")
INK = "#222222"
LIMIT = "#a01010"
_FAINT = "#999999"
_DOTS_PER_INCH = 130
_FONTS: Any = ("font.family", "font.sans-serif", "font.serif")


def label(text: str, width: int = 80) -> str:
    """Text that Matplotlib shows as it is, where a pair of dollar signs would start mathematics."""
    return one_line(text, width).replace("$", r"\$")


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout=ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.1))


def tidy(axes: Any) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(_FAINT)
    axes.tick_params(which="both", color=_FAINT, labelsize=9)
    axes.grid(color="#e8e8e8", linewidth=0.7)
    axes.set_axisbelow(True)


@contextlib.contextmanager
def default_settings() -> Iterator[None]:
    """For making and saving a command's figures, which a matplotlibrc could spoil or break.

    The user's choice of font stays, since names in some scripts need it.
    """
    fonts: Any = {key: matplotlib.rcParams[key] for key in _FONTS}
    with matplotlib.style.context(["default", fonts]):
        yield


def png(figure: Figure) -> bytes:
    """The same figure gives the same bytes."""
    image = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, and is no fault of the result.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return image.getvalue()


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    write_atomically(path, png(figure))
