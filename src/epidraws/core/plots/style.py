"""The look that every figure shares."""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LINES = ("-", "--", "-.", ":")
MARKERS = "osD^vPX"
GREY = "#666666"


class Plot(Figure):
    """A matplotlib figure that shows itself in a notebook, with no call to pyplot."""

    def labelled(self, caveat: str) -> Self:
        if caveat:
            text = textwrap.fill(caveat, int(self.get_figwidth() * 15))
            self.supxlabel(plain(text), fontsize=8, color="#A33B00")
        return self

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def plain(label: object) -> str:
    """A user's text, kept from being typeset as mathematics or hidden from a legend."""
    text = str(label).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def look(place: int) -> dict[str, str]:
    return {"color": COLOURS[place % len(COLOURS)], "linestyle": LINES[place % len(LINES)]}


def panels(
    count: int = 1, columns: int = 3, size: tuple[float, float] = (7, 4), **shared: Any
) -> tuple[Plot, list[Axes]]:
    """`size` is that of one panel, in inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Plot(figsize=(size[0] * columns, size[1] * rows + 0.3), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    for axis in axes[:count]:
        axis.spines[["top", "right"]].set_visible(False)
        axis.tick_params(labelsize=9)
        axis.grid(color="#EEEEEE", linewidth=0.7)
        axis.set_axisbelow(True)
    return figure, axes[:count]


def title(axis: Axes, text: object, width: int = 45) -> None:
    lines = [textwrap.fill(line, width) for line in str(text).split("\n")]
    axis.set_title(plain("\n".join(lines)), fontsize=10, loc="left")


def log_scale(axis: Axes, which: str) -> None:
    """Call after drawing, since the ticks depend on the range."""
    getattr(axis, f"set_{which}scale")("log")
    ticks = getattr(axis, f"{which}axis")
    low, high = sorted(ticks.get_view_interval())
    if high < 300 * low:
        ticks.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 5 * low else "all"))
    ticks.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ticks.set_minor_formatter(NullFormatter())


def thousands(axis: Axes, which: str) -> None:
    getattr(axis, f"{which}axis").set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.10g}"))


def interval(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mean and equal-tailed 95% limits along the first axis."""
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return draws.mean(axis=0), lower, upper


def ribbon(axis: Axes, x: Any, draws: np.ndarray, place: int = 0, label: object = "") -> None:
    mean, lower, upper = interval(draws)
    axis.fill_between(x, lower, upper, color=look(place)["color"], alpha=0.2, linewidth=0)
    axis.plot(x, mean, label=plain(label), **look(place))


def label_rows(axis: Axes, labels: Sequence[object]) -> None:
    shown = [plain(textwrap.shorten(str(label), 70, placeholder="…") or "all") for label in labels]
    axis.set_yticks(range(len(labels)), shown, fontsize=8)
    axis.set_ylim(len(labels) - 0.4, -0.6)


def rows_height(count: int) -> float:
    return min(1.3 + 0.21 * count, 60)


def legend(figure: Plot, *axes: Axes, columns: int = 4) -> None:
    """One entry for each label, however often it was drawn."""
    entries = {
        label: handle
        for axis in axes
        for handle, label in zip(*axis.get_legend_handles_labels(), strict=True)
    }
    handles, labels = list(entries.values()), list(entries)
    figure.legend(
        handles, labels, loc="outside upper center", ncols=columns, frameon=False, fontsize=9
    )


def rate_axis_label(unit: str) -> str:
    return plain(f"Events per unit of {unit} (log scale)")
