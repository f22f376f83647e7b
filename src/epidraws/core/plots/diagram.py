"""The diagram of a model's states and of the moves between them."""

import textwrap
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from epidraws.core.errors import InputError
from epidraws.core.plots.style import COLOURS, GREY, Plot, escape_text, new_panels

MOST_STATES = 16
# More living states than this stand in a ring.
_MOST_IN_A_ROW = 5
_NAME_WIDTH = 13  # In characters.
# All lengths are in inches.
_BOX_WIDTH, _BOX_HEIGHT = 1.15, 0.55
_SPACING, _DROP = 1.9, 1.35
_MARGINS = np.array([0.75, 0.4])
# An arrow's bend is how far its control point lies from its chord, over the chord's length.
_BEND_OF_A_PAIR, _BEND_OVER_A_STATE = 0.22, 0.36


def state_diagram(
    states: Sequence[str], dead: Sequence[str], moves: Iterable[tuple[str, str]]
) -> Plot:
    """A box for each state and an arrow for each move. Staying in a state has no arrow."""
    if len(states) > MOST_STATES:
        raise InputError(f"A diagram can show {MOST_STATES} states, and not {len(states)}.")
    moves = sorted({(source, target) for source, target in moves if source != target})
    living = [state for state in states if state not in dead]
    is_row = len(living) <= _MOST_IN_A_ROW
    place = _in_rows(living, dead) if is_row else _in_a_ring([*living, *dead])
    bends = {move: _bend(move, moves, place, is_row) for move in moves}

    # The figure holds the boxes, and the middle of every arrow.
    middles = [_middle_of_arc(place[move[0]], place[move[1]], bends[move]) for move in moves]
    points = np.array([*place.values(), *middles])
    low, high = points.min(axis=0) - _MARGINS, points.max(axis=0) + _MARGINS
    width, height = high - low
    figure, (axis,) = new_panels(size=(max(width, 4.5), height))
    axis.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axis.set_axis_off()

    boxes = {}
    for state, (x, y) in place.items():
        boxes[state] = FancyBboxPatch(
            (x - _BOX_WIDTH / 2, y - _BOX_HEIGHT / 2),
            _BOX_WIDTH,
            _BOX_HEIGHT,
            boxstyle="round,pad=0.02,rounding_size=0.12",
            facecolor="#EEEEEE" if state in dead else "#E3F0F8",
            edgecolor=GREY if state in dead else COLOURS[0],
            zorder=2,
        )
        axis.add_patch(boxes[state])
        name = textwrap.fill(state.replace("_", " "), _NAME_WIDTH, max_lines=3, placeholder="…")
        axis.text(x, y, escape_text(name), ha="center", va="center", fontsize=9, zorder=3)
    for source, target in moves:
        arrow = FancyArrowPatch(
            place[source],
            place[target],
            patchA=boxes[source],
            patchB=boxes[target],
            connectionstyle=f"arc3,rad={bends[source, target]}",
            arrowstyle="-|>",
            mutation_scale=13,
            color=GREY if target in dead else "black",
        )
        axis.add_patch(arrow)
    return figure


def _in_rows(living: Sequence[str], dead: Sequence[str]) -> dict[str, np.ndarray]:
    """The living states from left to right, with the states of death beneath them."""
    return {
        state: np.array([_SPACING * (position - (len(row) - 1) / 2), height])
        for row, height in ((living, 0.0), (dead, -_DROP))
        for position, state in enumerate(row)
    }


def _in_a_ring(states: Sequence[str]) -> dict[str, np.ndarray]:
    """Clockwise, from the left."""
    radius = _SPACING * len(states) / (2 * np.pi)
    angles = np.pi - 2 * np.pi * np.arange(len(states)) / len(states)
    return {
        state: radius * np.array([np.cos(angle), np.sin(angle)])
        for state, angle in zip(states, angles, strict=True)
    }


def _bend(
    move: tuple[str, str],
    moves: Sequence[tuple[str, str]],
    place: dict[str, np.ndarray],
    is_row: bool,
) -> float:
    """An arrow bends to clear a state that lies between its ends, or the arrow that comes back."""
    source, target = move
    across, up = place[target] - place[source]
    if is_row and up == 0 and abs(across) > 1.5 * _SPACING:
        return -_BEND_OVER_A_STATE
    return -_BEND_OF_A_PAIR if (target, source) in moves else 0.0


def _middle_of_arc(start: np.ndarray, end: np.ndarray, bend: float) -> np.ndarray:
    across, up = end - start
    return np.asarray((start + end) / 2 + bend / 2 * np.array([up, -across]))
