"""The drawing of a probability tree."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from epidraws.core.plots.style import COLOURS, GREY, Plot, add_legend, escape_text, new_panels
from epidraws.project.tree.outline import OutlineRow

MOST_ROWS = 150


class _Symbol(NamedTuple):
    """How a kind of node is drawn, and what the legend calls it."""

    marker: str
    colour: str
    label: str


_SYMBOLS = {
    "Choice": _Symbol("s", COLOURS[1], "decision"),
    "Chance": _Symbol("o", COLOURS[0], "one branch"),
    "Independent": _Symbol("D", COLOURS[2], "any combination"),
    "All": _Symbol("P", GREY, "all of these"),
    "End": _Symbol("<", "black", "end"),
}


def tree_plot(outline: Sequence[OutlineRow]) -> Plot:
    """A row for each branch, hanging from its node. x is the depth, and y is the row's number."""
    rows = outline[:MOST_ROWS]
    figure, (axis,) = new_panels(size=(9.5, 0.9 + 0.23 * len(rows)))
    latest_row_at_depth: dict[int, int] = {}
    for number, (depth, kind, text) in enumerate(rows):
        latest_row_at_depth[depth] = number
        if depth > 0:
            # An elbow: down from the parent, and then across.
            parent = latest_row_at_depth[depth - 1]
            axis.plot(
                [depth - 1, depth - 1, depth], [parent, number, number], color=GREY, linewidth=0.8
            )
        symbol = _SYMBOLS[kind]
        axis.plot(depth, number, symbol.marker, color=symbol.colour, label=symbol.label, zorder=3)
        characters_that_fit = max(30, 135 - 4 * depth)
        shown = textwrap.shorten(text, characters_that_fit, placeholder="…")
        axis.text(depth + 0.4, number, escape_text(shown), va="center", fontsize=8.5, clip_on=True)

    deepest = max(row.depth for row in rows)
    axis.set(xlim=(-0.5, max(32, 12 + deepest)), ylim=(len(rows) - 0.3, -0.7))
    heading = "In brackets: the mean probability over draws and subgroups."
    if len(outline) > len(rows):
        heading += f" The first {len(rows)} of {len(outline):,} branches."
    axis.set_title(heading, fontsize=9, loc="left")
    axis.axis("off")
    add_legend(figure, axis, columns=5)
    return figure
