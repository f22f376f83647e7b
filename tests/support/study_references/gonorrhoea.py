"""gonorrhoea: the expected losses from one infection."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from support.study_references.common import DATA, Draws


class Spell(NamedTuple):
    """A time of ill health, in years since the infection."""

    utility: np.ndarray
    start: np.ndarray | float
    end: np.ndarray


class Outcome(NamedTuple):
    """One way in which a complication can turn out."""

    chance: np.ndarray | float
    cost: np.ndarray | float
    spells: list[Spell]


class GonorrhoeaCase:
    """The expected losses from one infection, for each draw, by listing all that can follow it."""

    def __init__(self, inputs: Draws, sex: str, age: int) -> None:
        self.inputs = inputs
        risks = pd.read_csv(DATA / "gonorrhoea/death_risks.csv").query("sex == @sex")
        self._times = np.arange(0, 70, 0.001)
        ages = (age + self._times[:-1] + 0.0005).astype(int)
        death_rates = -np.log1p(-risks.set_index("age")["qx"].loc[ages].to_numpy())
        survival = np.exp(-0.001 * (np.cumsum(death_rates) - death_rates / 2))
        by_decade = np.array([0.922, 0.901, 0.871, 0.842, 0.823, 0.790, 0.736])
        background = by_decade[np.minimum(ages // 10 - 2, 6)]
        discounted_utility = background * survival / 1.03 ** (self._times[:-1] + 0.0005)
        self._qalys_so_far = np.r_[0, np.cumsum(0.001 * discounted_utility)]
        self.treatment_cost = (
            sum(
                inputs[f"{service}_cost"]
                for service in ("test", "azithromycin", "ceftriaxone", "visit")
            )
            + inputs["mild_reaction"] * inputs["mild_reaction_cost"]
            + inputs["severe_reaction"] * inputs["severe_reaction_cost"]
        )

    def _acute(self, name: str, chance: np.ndarray | float = 1.0) -> Outcome:
        spell = Spell(self.inputs[f"{name}_utility"], 0, self.inputs[f"{name}_years"])
        return Outcome(chance, self.inputs.get(f"{name}_cost", 0), [spell])

    def _in_or_out_of_hospital(self, name: str, chance: np.ndarray | float) -> list[Outcome]:
        admitted = self.inputs[f"{name}_admitted"]
        return [
            Outcome(1 - chance, 0, []),
            self._acute(f"{name}_inpatient", chance * admitted),
            self._acute(f"{name}_outpatient", chance * (1 - admitted)),
        ]

    def _chronic(self, name: str) -> list[Outcome]:
        chance = self.inputs[f"{name}_after_pid"]
        spell = Spell(self.inputs[f"{name}_utility"], 5, 5 + self.inputs[f"{name}_years"])
        return [Outcome(1 - chance, 0, []), Outcome(chance, self.inputs[f"{name}_cost"], [spell])]

    def _qalys_lost(self, spells: list[Spell]) -> np.ndarray | float:
        if not spells:
            return 0.0
        times = [time for spell in spells for time in (spell.start, spell.end)]
        changes = np.sort(np.broadcast_arrays(*times), axis=0)
        middles = (changes[1:] + changes[:-1]) / 2
        utilities = [
            np.where((spell.start < middles) & (middles < spell.end), spell.utility, 1)
            for spell in spells
        ]
        quality = np.prod(utilities, axis=0)
        at_stake = np.diff(np.interp(changes, self._times, self._qalys_so_far), axis=0)
        return ((1 - quality) * at_stake).sum(axis=0)

    def _expected(self, *independent: list[Outcome]) -> np.ndarray:
        """QALYs lost and cost, over every way of taking one outcome from each list."""
        total = np.zeros((2, len(self.treatment_cost)))
        for outcomes in product(*independent):
            chances, costs, spells = zip(*outcomes, strict=True)
            chance = np.prod(np.broadcast_arrays(*chances), axis=0)
            total[0] += chance * self._qalys_lost([spell for part in spells for spell in part])
            total[1] += chance * sum(costs)
        return total

    def _treated(self) -> np.ndarray:
        return np.array([0 * self.treatment_cost, self.treatment_cost])

    def woman(self, treated: np.ndarray, pid_if_asymptomatic: np.ndarray) -> np.ndarray:
        pid = (
            self._in_or_out_of_hospital("pid", 1.0),
            self._in_or_out_of_hospital("ectopic", self.inputs["ectopic_after_pid"]),
            self._chronic("pain"),
            self._chronic("infertility"),
        )
        symptoms, risk = [self._acute("women_symptoms")], self.inputs["pid_if_symptomatic"]
        if_symptomatic = (
            self._treated()
            + risk * self._expected(symptoms, *pid)
            + (1 - risk) * self._expected(symptoms)
        )
        if_not = treated * self._treated() + pid_if_asymptomatic * self._expected(*pid)
        share = self.inputs["women_symptomatic"]
        return share * if_symptomatic + (1 - share) * if_not

    def man(self, urethral: np.ndarray | float, symptomatic: np.ndarray, treated: np.ndarray):
        if_symptomatic = self._treated() + self._expected([self._acute("urethritis")])
        if_untreated = self._expected(
            self._in_or_out_of_hospital("epididymitis", self.inputs["epididymitis"]),
            self._in_or_out_of_hospital("dgi", self.inputs["dgi"]),
        )
        screened = treated * self._treated()
        if_silent = screened + (1 - treated) * if_untreated
        if_urethral = symptomatic * if_symptomatic + (1 - symptomatic) * if_silent
        return urethral * if_urethral + (1 - urethral) * screened
