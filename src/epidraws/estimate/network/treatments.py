"""The treatments of a network: their order, their names, and how the trials link them."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from epidraws.core.errors import InputError, quoted_list
from epidraws.core.labels import clean_text
from epidraws.estimate.network.arms import NORMAL, POISSON, Arms

_NO_TREATMENT = re.compile(r"placebo|pbo|controls?|sham|none|untreated|no \w+|wait(ing)?[ -]?list")
_USUAL_CARE = re.compile(
    r"(usual|standard|routine|best supportive) (of )?(care|therapy|treatment|practice)|soc|tau|bsc"
)
# Shorter words that differ by a letter are taken to be meant so, as in "drug A" and "drug B".
_SHORTEST_MISSPELT_WORD = 5
_MOST_PARTS_LISTED = 8


def sorting_key(name: str) -> list[object]:
    """Sorts by the alphabet, but with "trial 2" before "trial 10"."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [[int(part) if number % 2 else part for number, part in enumerate(parts)], parts]


def is_control(name: str) -> int:
    """2 for a name such as "placebo", 1 for one such as "usual care", and otherwise 0."""
    words = clean_text(name).casefold().replace("_", " ")
    return 2 if _NO_TREATMENT.fullmatch(words) else int(bool(_USUAL_CARE.fullmatch(words)))


def default_reference(names: Sequence[str], trial_counts: np.ndarray) -> int:
    """Placebo or its like; or usual care; or the lowest number; or whatever most trials have.

    The names are sorted, so the order of the rows plays no part.
    """
    if all(name.isdigit() for name in names):
        return 0
    return max(
        range(len(names)),
        key=lambda position: (is_control(names[position]), trial_counts[position]),
    )


def similar_names(arms: Arms) -> list[str]:
    """A warning for two names that may be one treatment, unless some trial compares the two."""
    direct_trials = arms.direct_trials
    words = [_words_of(name) for name in arms.treatments]
    pairs = [
        f"{arms.treatments[first]!r} and {arms.treatments[second]!r}"
        for first, second in combinations(range(len(words)), 2)
        if not direct_trials[first, second] and _are_alike(words[first], words[second])
    ]
    if not pairs:
        return []
    return [
        f"These are taken to be different treatments: {'; '.join(pairs)}. If two are the same, "
        "spell them alike."
    ]


def _words_of(name: str) -> list[str]:
    """Its words and numbers, with one spelling for "5" and "5.0"."""
    words = re.findall(
        r"[0-9]+(?:[.,][0-9]+)?|[^\W0-9_]+", unicodedata.normalize("NFKC", name).casefold()
    )
    return [
        f"{float(word.replace(',', '.')):g}" if word[0] in "0123456789" else word for word in words
    ]


def _are_alike(first: list[str], second: list[str]) -> bool:
    """They differ in punctuation, in the order of their words, or by one slip in a long word."""
    numbers = [[word for word in words if word[0].isdigit()] for words in (first, second)]
    if numbers[0] != numbers[1]:  # Doses.
        return False
    if "".join(first) == "".join(second) or sorted(first) == sorted(second):
        return True
    if len(first) != len(second):
        return False
    differing = [pair for pair in zip(first, second, strict=True) if pair[0] != pair[1]]
    return len(differing) == 1 and _is_one_slip(*differing[0])


def _is_one_slip(first: str, second: str) -> bool:
    """Whether a letter was changed, added, dropped or swapped with the next."""
    if min(first, second, key=len) + "s" == max(first, second, key=len) and len(first + second) > 3:
        return True
    if max(len(first), len(second)) < _SHORTEST_MISSPELT_WORD:
        return False

    def less_a_letter(word: str) -> set[str]:
        return {word, *(word[:place] + word[place + 1 :] for place in range(len(word)))}

    return not less_a_letter(first).isdisjoint(less_a_letter(second))


def require_connected(arms: Arms, table_name: str) -> None:
    """Refuse treatments that no chain of trials links, since only the prior would compare them."""
    part_count, part_of = connected_components(arms.direct_trials)
    if part_count == 1:
        return
    names = np.array(arms.treatments)
    parts = [f"({quoted_list(names[part_of == part])})" for part in range(part_count)]
    more = ", and more" if part_count > _MOST_PARTS_LISTED else ""
    sentences = [
        f"{table_name}: the network is disconnected. No trial links its {part_count} parts: "
        f"{', '.join(parts[:_MOST_PARTS_LISTED])}{more}. Fit each part alone, or add a trial that "
        "links them.",
        *similar_names(arms),
    ]
    raise InputError(" ".join(sentences))


def has_indirect_evidence(arms: Arms, pair: tuple[int, int]) -> bool:
    """Whether two treatments are still linked without the trials that have both."""
    others = arms.membership[~arms.membership[:, list(pair)].all(axis=1)].astype(float)
    _, part_of = connected_components(others.T @ others)
    return bool(part_of[pair[0]] == part_of[pair[1]])


def is_bounded(arms: Arms) -> np.ndarray:
    """Whether the data bound each treatment's effect against the reference on both sides.

    An arm with an event bounds its effect from below, against any arm of its trial in which someone
    had none. Two effects are bounded if such steps lead from each to the other.
    """
    is_normal = arms.likelihood == NORMAL
    has_event = is_normal | (arms.outcome > 0)
    has_room = is_normal | (arms.likelihood == POISSON) | (arms.outcome < arms.size)
    with_event, with_room = np.zeros((2, *arms.membership.shape))
    with_event[arms.study_of[has_event], arms.treatment_of[has_event]] = 1
    with_room[arms.study_of[has_room], arms.treatment_of[has_room]] = 1
    _, part_of = connected_components(with_event.T @ with_room, connection="strong")
    return np.asarray(part_of == part_of[0])
