"""The look that every figure shares.

Throughout, `axis` is one panel of a figure, which matplotlib calls an `Axes`.
"""

import io
import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, Self, TypedDict

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.ticker import FixedFormatter, FixedLocator, FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

from epidraws.core.durations import suggests_years
from epidraws.core.summaries import INTERVAL_QUANTILES

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^vPX"
GREY = "#666666"
_DASHES = ("-", "--", "-.", ":")
_CAVEAT_COLOUR = "#A33B00"
_GRID_COLOUR = "#EEEEEE"

_MOST_VECTOR_POINTS = 300
_RASTER_DOTS_AN_INCH = 200
_CAVEAT_CHARACTERS_AN_INCH = 15
_LONGEST_ROW_LABEL = 70
# Heights, in inches.
_LEGEND_HEIGHT = 0.3
_ROW_HEIGHT = 0.21
_HEIGHT_AROUND_ROWS = 1.3
_GREATEST_HEIGHT = 60


class Plot(Figure):  # type: ignore[misc]  # matplotlib's classes are not type-checked here.
    """A matplotlib figure that shows itself in a notebook, with no call to pyplot."""

    _caveats = ""

    def labelled(self, caveat: str) -> Self:
        """The same figure, with any caveat written beneath it, after those that it has."""
        if caveat:
            self._caveats = caveat = f"{self._caveats} {caveat}".strip()
            text = textwrap.fill(caveat, int(self.get_figwidth() * _CAVEAT_CHARACTERS_AN_INCH))
            self.supxlabel(escape_text(text), fontsize=8, color=_CAVEAT_COLOUR)
        return self

    def _repr_png_(self) -> bytes:
        """What a notebook shows."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()

    def _reworded(self, reword: Callable[[str], str]) -> Self:
        """The same figure, with its titles, legends and labels passed through `reword`."""
        legends = [*self.legends, *filter(None, (axis.get_legend() for axis in self.axes))]
        texts = [text for legend in legends for text in legend.get_texts()]
        for axis in self.axes:
            axis.set_title(reword(axis.get_title("left")), fontsize=10, loc="left")
            for scale in (axis.xaxis, axis.yaxis):
                label = reword(scale.get_label_text())
                scale.label.set_text(label[:1].upper() + label[1:])
                # Ticks that were placed one by one are those that have names.
                if isinstance(scale.get_major_locator(), FixedLocator):
                    formatter, ticks = scale.get_major_formatter(), scale.get_majorticklocs()
                    names = [reword(name) for name in formatter.format_ticks(ticks)]
                    scale.set_major_formatter(FixedFormatter(names))
        for text in texts:
            text.set_text(reword(text.get_text()))
        return self

    def _as_svg(self) -> bytes:
        """Its image as vectors, but for any part with so many points that pixels are smaller."""
        for axis in self.axes:
            for line in axis.lines:
                line.set_rasterized(len(line.get_xdata()) > _MOST_VECTOR_POINTS)
            for collection in axis.collections:
                is_crowded = len(collection.get_offsets()) > _MOST_VECTOR_POINTS
                collection.set_rasterized(is_crowded or isinstance(collection, QuadMesh))
        # The layout is fixed first, since `savefig` would draw the figure twice for it.
        FigureCanvasAgg(self)
        if layout := self.get_layout_engine():
            layout.execute(self)
            self.set_layout_engine(None)
        buffer = io.BytesIO()
        with rc_context({"svg.hashsalt": "epidraws", "svg.fonttype": "path"}):
            undated = dict.fromkeys(["Creator", "Date", "Format", "Type"])
            self.savefig(buffer, format="svg", dpi=_RASTER_DOTS_AN_INCH, metadata=undated)
        return buffer.getvalue()


class LineStyle(TypedDict):
    """Keywords for matplotlib's `plot`."""

    color: str
    linestyle: str


class MeanAndInterval(NamedTuple):
    """The mean of some draws, and the limits of their equal-tailed 95% interval."""

    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def escape_text(label: object) -> str:
    """A user's text, kept from being typeset as mathematics or hidden from a legend."""
    text = str(label).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def line_style(line_number: int) -> LineStyle:
    """The colour and the dashes of a panel's lines in turn, counted from 0."""
    return LineStyle(
        color=COLOURS[line_number % len(COLOURS)], linestyle=_DASHES[line_number % len(_DASHES)]
    )


def new_panels(
    count: int = 1, columns: int = 3, size: tuple[float, float] = (7, 4), **shared: Any
) -> tuple[Plot, list[Axes]]:
    """A new figure, and its empty panels row by row.

    Args:
        count: How many panels there are.
        columns: The most that stand side by side.
        size: The width and the height of one panel, in inches.
        shared: Keywords for matplotlib's `subplots`, such as `sharey=True`.
    """
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width, height = size
    figure = Plot(figsize=(width * columns, height * rows + _LEGEND_HEIGHT), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    for axis in axes[:count]:
        axis.spines[["top", "right"]].set_visible(False)
        axis.tick_params(labelsize=9)
        axis.grid(color=_GRID_COLOUR, linewidth=0.7)
        axis.set_axisbelow(True)
    return figure, axes[:count]


def set_title(axis: Axes, text: object, width: int = 45) -> None:
    """Give a panel its title, in lines of at most `width` characters."""
    lines = [textwrap.fill(line, width) for line in str(text).split("\n")]
    axis.set_title(escape_text("\n".join(lines)), fontsize=10, loc="left")


def set_log_scale(axis: Axes, which: Literal["x", "y"]) -> None:
    """Make a scale logarithmic. Call this after drawing, since the ticks depend on the range."""
    getattr(axis, f"set_{which}scale")("log")
    scale = getattr(axis, f"{which}axis")
    low, high = sorted(scale.get_view_interval())
    # A narrow range holds too few powers of ten, so it has ticks between them.
    if high < 300 * low:
        multiples = (1, 2, 5) if high > 5 * low else "all"
        scale.set_major_locator(LogLocator(subs=multiples))
    scale.set_major_formatter(FuncFormatter(lambda tick, _: f"{tick:g}"))
    scale.set_minor_formatter(NullFormatter())


def separate_thousands(axis: Axes, which: Literal["x", "y"]) -> None:
    """Write a scale's numbers in full, with commas between the thousands."""
    scale = getattr(axis, f"{which}axis")
    scale.set_major_formatter(FuncFormatter(lambda tick, _: f"{tick:,.10g}"))


def mean_and_interval(draws: np.ndarray) -> MeanAndInterval:
    """The mean and the 95% limits of (draw, ...) over its draws."""
    lower, upper = np.quantile(draws, INTERVAL_QUANTILES, axis=0)
    return MeanAndInterval(draws.mean(axis=0), lower, upper)


def draw_ribbon(
    axis: Axes, x: ArrayLike, draws: np.ndarray, line_number: int = 0, label: object = ""
) -> None:
    """Draw the mean of (draw, x) as a line, inside a band that is its 95% interval."""
    mean, lower, upper = mean_and_interval(draws)
    style = line_style(line_number)
    axis.fill_between(x, lower, upper, color=style["color"], alpha=0.2, linewidth=0)
    axis.plot(x, mean, label=escape_text(label), **style)


def label_rows(axis: Axes, labels: Sequence[object]) -> None:
    """Name the rows at y = 0, 1, 2 and so on, from the top down. One with no name is "all"."""
    shortened = [
        textwrap.shorten(str(label), _LONGEST_ROW_LABEL, placeholder="…") for label in labels
    ]
    axis.set_yticks(
        range(len(labels)), [escape_text(text or "all") for text in shortened], fontsize=8
    )
    axis.set_ylim(len(labels) - 0.4, -0.6)


def rows_height(count: int) -> float:
    """The height, in inches, of a panel with this many rows."""
    return min(_HEIGHT_AROUND_ROWS + _ROW_HEIGHT * count, _GREATEST_HEIGHT)


def add_legend(figure: Plot, *axes: Axes, columns: int = 4) -> None:
    """Put a legend above the figure, with each label of these panels once."""
    handle_by_label: dict[str, object] = {}
    for axis in axes:
        handles, labels = axis.get_legend_handles_labels()
        handle_by_label.update(zip(labels, handles, strict=True))
    figure.legend(
        list(handle_by_label.values()),
        list(handle_by_label),
        loc="outside upper center",
        ncols=columns,
        frameon=False,
        fontsize=9,
    )


def rate_axis_label(unit: str) -> str:
    """The label of a logarithmic scale of rates, given the name of their unit of follow-up."""
    per = "person-year" if suggests_years(unit) else f"unit of {unit}"
    return escape_text(f"Events per {per} (log scale)")
