"""Threshold analysis: the value of an input at which the best strategy changes.

The search steps outwards from the base case on each side, until the best strategy changes or the
input or the model allows no more. Brent's method then finds the value between the last two steps.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epidraws.analyses.analysis import Analysis
from epidraws.analyses.deterministic.base_case import describe_base_case
from epidraws.analyses.dials import Dial
from epidraws.analyses.runner import REFUSALS, Outcomes, Run, Runner
from epidraws.core.errors import InputError, warn
from epidraws.core.summaries import format_number
from epidraws.decide.frontier import RELATIVE_TIE

# The steps towards a bound, as shares of the way there; and with none, as multiples of the base.
_STEPS_TO_A_BOUND = np.r_[1 / 64, 1 / 32, np.arange(1, 16) / 16, 1 - 1 / 64, 1 - 1 / 1024, 1]
_STEPS_WITH_NO_BOUND = 2.0 ** np.r_[np.arange(-6, 3, 0.5), np.arange(3, 15)]
_HALVINGS_TO_A_REFUSAL = 12
# A part of a year that is no whole number of months, weeks or days.
_NO_WHOLE_CYCLES = 0.3183
# The relative precision of a threshold. Simulated people make the net benefit a rough curve.
_PRECISION = 1e-10
_PRECISION_IF_SIMULATED = 1e-3
_COLUMNS = ["input", "base", "value", "best_below", "best_above", "note"]


def threshold_analysis(
    runner: Runner, dials: Sequence[Dial], has_range: Sequence[bool], threshold: float | None
) -> Analysis:
    """See `Model.thresholds`. A dial that has no stated range is searched over its support."""
    findings = describe_base_case(runner)
    if threshold is not None:
        best = runner.base._replace(threshold=threshold).best
        findings.append(
            f"What follows is for a threshold of {threshold:,.10g}, where it is {best!r}."
        )
    rows = []
    for dial, is_stated in zip(dials, has_range, strict=True):
        search = _Search(runner, dial, threshold)
        limits = (dial.numbers[0], dial.numbers[-1]) if is_stated else _widest_limits(dial)
        turns = search.turns_within(limits)
        for value, below, above in turns:
            note = _note_on(value, dial, runner, is_stated)
            if search.in_whole_steps:
                note = f"At {value:g} itself, {search.tried[value].best!r} is best. {note}".strip()
            rows.append((dial.name, dial.base, value, below, above, note))
            findings.append(
                f"{below!r} is best below {dial.name} = {format_number(value)}, and {above!r} "
                f"above it. {note}".strip()
            )
        if not turns:
            findings.append(search.why_there_is_none())
            rows.append((dial.name, dial.base, np.nan, search.best, search.best, findings[-1]))
            warn(findings[-1])
    table = pd.DataFrame(rows, columns=_COLUMNS)
    return Analysis(findings, {"thresholds": table}, caveat=runner.caveat)


def _widest_limits(dial: Dial) -> tuple[float, float]:
    """Its support. A number of which nothing else is known, such as a price, keeps its sign."""
    lowest, highest = dial.support
    if lowest == -np.inf and min([dial.base, *dial.numbers]) > 0 and not dial.is_signed:
        lowest = 0.0
    return lowest, highest


def _note_on(value: float, dial: Dial, runner: Runner, has_stated_range: bool) -> str:
    """Whether a threshold is a value that the input is likely to have, or that the model doubts."""
    notes = [dial.meaning]
    if dial.numbers and not has_stated_range and not dial.numbers[0] <= value <= dial.numbers[-1]:
        lower, upper = map(format_number, dial.numbers)
        notes.append(f"That is outside its 95% interval, {lower} to {upper}.")
    said_before = len(runner.said)
    runner.outcomes([Run.at((dial, value))])
    return " ".join(filter(None, [*notes, *runner.said[said_before:]]))


@dataclass
class _Search:
    """The search along one dial.

    Attributes:
        best: The best strategy where the search starts.
        tried: The outcomes at each number that the model took.
        refusals: Why the model could go no further, on each side where it could not.
        in_whole_steps: The model takes only whole numbers here, as it does for a horizon.
    """

    runner: Runner
    dial: Dial
    threshold: float | None
    best: str = ""
    tried: dict[float, Outcomes] = field(default_factory=dict)
    refusals: list[str] = field(default_factory=list)
    in_whole_steps: bool = False

    def turns_within(self, limits: tuple[float, float]) -> list[tuple[float, str, str]]:
        """The nearest change on each side: its value, and the best strategy below and above it."""
        start = float(np.clip(self.dial.base, *limits))
        if not self._try([start]):
            raise InputError(self.refusals[-1])
        self.best = self.tried[start].best
        if self.dial.is_whole:
            self.in_whole_steps = not self._try([start + _NO_WHOLE_CYCLES])
            self.tried.pop(start + _NO_WHOLE_CYCLES, None)
            self.refusals = []
        turns = []
        for limit in limits:
            if limit != start and (bracket := self._first_change(start, limit)):
                refine = self._first_whole_number if self.in_whole_steps else self._refined
                value, rival = refine(*bracket)
                turns.append(
                    (value, rival, self.best) if limit < start else (value, self.best, rival)
                )
        return turns

    def why_there_is_none(self) -> str:
        lowest, highest = min(self.tried), max(self.tried)
        sentence = (
            f"There is no threshold for {self.dial.name!r}: {self.best!r} is best at every value "
            f"that was tried, from {format_number(lowest)} to {format_number(highest)}."
        )
        return " ".join(filter(None, [sentence, self.dial.meaning, *self.refusals]))

    def _try(self, numbers: Sequence[float]) -> bool:
        """Run these numbers, and say whether the model took them all."""
        runs = [Run.at((self.dial, number)) for number in numbers]
        try:
            # Most steps are far from any value that will be reported.
            with warnings.catch_warnings(action="ignore"):
                outcomes = self.runner.outcomes_or_refusal(runs)
        except REFUSALS as error:
            self.refusals.append(f"The model cannot be run with {runs[-1].description}: {error}")
            return False
        if self.threshold is not None:
            outcomes = [run._replace(threshold=self.threshold) for run in outcomes]
        self.tried.update(zip(numbers, outcomes, strict=True))
        return True

    def _is_beaten_at(self, number: float) -> bool:
        """A tie is no change: at a rate so high that all fall ill at once, strategies are alike."""
        run = self.tried[number]
        net_benefit = run.net_benefit
        shortfall = net_benefit.max() - net_benefit[run.strategies.index(self.best)]
        return bool(shortfall > RELATIVE_TIE * np.abs(net_benefit).max())

    def _first_change(self, start: float, limit: float) -> tuple[float, float] | None:
        """The two steps towards the limit between which the best strategy first changes."""
        if np.isfinite(limit):
            steps = [*(start + (limit - start) * _STEPS_TO_A_BOUND[:-1]).tolist(), limit]
        else:
            scale = max(abs(start), np.ptp(self.dial.numbers or [0])) or 1.0
            steps = (start + np.sign(limit) * scale * _STEPS_WITH_NO_BOUND).tolist()
        if self.in_whole_steps:
            steps = [step for step in dict.fromkeys(np.round(steps).tolist()) if step != start]
        earlier_refusals = list(self.refusals)
        if self.runner.takes_runs_as_draws and self.dial.target in self.runner.inputs:
            self._try(steps)  # If any is refused, they are tried one by one below.
            self.refusals = list(earlier_refusals)

        last_taken = start
        for step in steps:
            if step not in self.tried and not self._try([step]):
                bracket = self._change_short_of(last_taken, step)
                self.refusals = [*earlier_refusals, self.refusals[-1]]
                return bracket
            if self._is_beaten_at(step):
                return last_taken, step
            last_taken = step
        return None

    def _change_short_of(self, taken: float, refused: float) -> tuple[float, float] | None:
        """Look for a change between the last value that the model took, and one that it refused."""
        for _ in range(_HALVINGS_TO_A_REFUSAL):
            middle = self._between(taken, refused)
            if middle in (taken, refused):
                break
            if not self._try([middle]):
                refused = middle
            elif self._is_beaten_at(middle):
                return taken, middle
            else:
                taken = middle
        return None

    def _between(self, first: float, second: float) -> float:
        return float((first + second) // 2 if self.in_whole_steps else (first + second) / 2)

    def _first_whole_number(self, before: float, after: float) -> tuple[float, str]:
        """The nearest at which another strategy is best, and that strategy."""
        while abs(after - before) > 1:
            middle = self._between(before, after)
            if not self._try([middle]):
                raise InputError(self.refusals[-1])
            before, after = (before, middle) if self._is_beaten_at(middle) else (middle, after)
        return after, self.tried[after].best

    def _refined(self, before: float, after: float) -> tuple[float, str]:
        """The value at which the best strategy loses its lead, and the one that takes it."""
        from scipy import optimize

        def lead(number: float) -> float:
            if number not in self.tried and not self._try([number]):
                raise InputError(self.refusals[-1])
            run = self.tried[number]
            position = run.strategies.index(self.best)
            net_benefit = run.net_benefit
            # A strategy that is the same as the best in every run is no rival.
            rivals = [row for row, name in enumerate(run.strategies) if name not in twins]
            return float(net_benefit[position] - net_benefit[rivals].max())

        twins = [
            name
            for name in self.tried[before].strategies
            if all(
                self.tried[end].increment(name, self.best)[:2] == (0, 0) for end in (before, after)
            )
        ]
        precision = _PRECISION if self.runner.takes_runs_as_draws else _PRECISION_IF_SIMULATED
        value = before if lead(before) <= 0 else after
        if lead(before) > 0 > lead(after):
            value = optimize.brentq(lead, before, after, xtol=precision * abs(after - before))
        # Another strategy may take over again before the next step, so the nearest run is asked.
        changed = [number for number in self.tried if self._is_beaten_at(number)]
        nearest = min(changed, key=lambda number: abs(number - value))
        return float(value), self.tried[nearest].best
