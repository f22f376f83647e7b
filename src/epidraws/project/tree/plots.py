"""The drawing of a probability tree."""

import textwrap
from collections.abc import Sequence

from epidraws.core.plots.style import COLOURS, GREY, Plot, legend, panels, plain

MOST_ROWS = 150
_KINDS = {
    "Choice": ("s", COLOURS[1], "decision"),
    "Chance": ("o", COLOURS[0], "one branch"),
    "Independent": ("D", COLOURS[2], "any combination"),
    "All": ("P", GREY, "all of these"),
    "End": ("<", "black", "end"),
}


def tree_plot(outline: Sequence[tuple[int, str, str]]) -> Plot:
    """A row for each branch, hanging from its node."""
    rows = outline[:MOST_ROWS]
    figure, (axis,) = panels(size=(9.5, 0.9 + 0.23 * len(rows)))
    parents: dict[int, int] = {}
    for row, (depth, kind, text) in enumerate(rows):
        parents[depth] = row
        if depth:
            axis.plot(
                [depth - 1, depth - 1, depth],
                [parents[depth - 1], row, row],
                color=GREY,
                linewidth=0.8,
            )
        marker, colour, label = _KINDS[kind]
        axis.plot(depth, row, marker, color=colour, label=label, zorder=3)
        shown = textwrap.shorten(text, max(30, 135 - 4 * depth), placeholder="…")
        axis.text(depth + 0.4, row, plain(shown), va="center", fontsize=8.5, clip_on=True)
    axis.set(xlim=(-0.5, max(32, 12 + max(own[0] for own in rows))), ylim=(len(rows) - 0.3, -0.7))
    cut = f" The first {len(rows)} of {len(outline):,} branches." * (len(outline) > len(rows))
    axis.set_title(
        f"In brackets: the mean probability over draws and subgroups.{cut}", fontsize=9, loc="left"
    )
    axis.axis("off")
    legend(figure, axis, columns=5)
    return figure
