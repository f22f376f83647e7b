"""Simulates clinic/simulated_visits.csv: people with a chronic disease, seen about once a year.

The disease, the treatment and every rate are invented, to show the estimator.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

STATES = np.array(["mild", "moderate", "severe", "dead"])
MILD, MODERATE, SEVERE, DEAD = range(4)
# Yearly rates.
WORSENING, IMPROVEMENT, PROGRESSION, EXCESS_DEATH = 0.25, 0.15, 0.2, 0.15
TREATMENT_RATIO = 0.6  # On worsening and on progression.
AGE_EDGES, DEATH = np.array([0, 60, 75, np.inf]), np.array([0.02, 0.04, 0.1])
FOLLOW_UP_YEARS = 8

# From some people's positions and ages, to their matrices of rates as (person, from, to).
RatesOf = Callable[[np.ndarray, np.ndarray], np.ndarray]


def follow(
    rng: np.random.Generator, rates_of: RatesOf, state: np.ndarray, age: np.ndarray, years: float
) -> pd.DataFrame:
    """People's visits: the `person`, the `years` since the first, and the position of the `state`.

    Each person's moves are simulated one by one. A death has its exact time. Whoever is alive at
    the end has a last row then, whose state is -1, as it is not known.
    """
    state, time = state.copy(), np.zeros(len(state))
    next_visit = rng.gamma(8, 1 / 8, len(state))
    people = np.arange(len(state))
    rows = [np.column_stack([people, time, state])]
    while people.size:
        attained = age[people] + time[people]
        rates = rates_of(people, attained)[np.arange(len(people)), state[people]]
        next_move = time[people] + rng.exponential(1 / rates.sum(axis=1))
        next_band = AGE_EDGES[np.searchsorted(AGE_EDGES, attained + 1e-9)] - age[people]
        # Whichever comes first. Waiting has no memory, so a move that is later is drawn again.
        times = np.array([next_move, next_visit[people], next_band, np.full(len(people), years)])
        moves, visits, _, ends = times.argmin(axis=0) == np.arange(4)[:, None]
        time[people] = times.min(axis=0)

        chosen = rng.multinomial(1, rates / rates.sum(axis=1, keepdims=True)).argmax(axis=1)
        state[people] = np.where(moves, chosen, state[people])
        next_visit[people] += np.where(visits, rng.gamma(8, 1 / 8, len(people)), 0)
        dies = state[people] == rates.shape[1] - 1
        found = np.where(ends, -1, state[people])
        rows.append(np.column_stack([people, time[people], found])[visits | dies | ends])
        people = people[~(dies | ends)]
    table = pd.DataFrame(np.vstack(rows), columns=["person", "years", "state"])
    return table.astype({"person": int, "state": int}).sort_values(["person", "years"])


def clinic(people: int, rng: np.random.Generator) -> pd.DataFrame:
    """The visits of this many people, half of whom are treated."""
    is_treated = np.arange(people) % 2 == 1
    age = rng.uniform(45, 80, people)

    def rates_of(chosen: np.ndarray, attained: np.ndarray) -> np.ndarray:
        rates = np.zeros((len(chosen), len(STATES), len(STATES)))
        ratio = np.where(is_treated[chosen], TREATMENT_RATIO, 1)
        rates[:, MILD, MODERATE] = WORSENING * ratio
        rates[:, MODERATE, MILD] = IMPROVEMENT
        rates[:, MODERATE, SEVERE] = PROGRESSION * ratio
        rates[:, :DEAD, DEAD] = DEATH[np.searchsorted(AGE_EDGES, attained + 1e-9) - 1, None]
        rates[:, SEVERE, DEAD] += EXCESS_DEATH
        return rates

    start = rng.choice([MILD, MODERATE], people, p=[0.7, 0.3])
    visits = follow(rng, rates_of, start, age, FOLLOW_UP_YEARS)
    person = visits["person"].to_numpy()
    entry_day = rng.integers(0, 3 * 365, people)

    def dates(days: np.ndarray) -> np.ndarray:
        return np.datetime64("2012-01-01") + np.round(days).astype(int)

    table = pd.DataFrame(
        {
            "patient": person + 1,
            "born": dates(entry_day - 365.25 * age)[person],
            "treatment": np.where(is_treated, "treated", "control")[person],
            "date": dates(entry_day[person] + 365.25 * visits["years"].to_numpy()),
            "state": np.append(STATES, "alive")[visits["state"]],
        }
    )
    # The end of follow-up adds nothing to a visit on the same day.
    return table[~(table.duplicated(["patient", "date"]) & (table["state"] == "alive"))]


def tables() -> dict[str, pd.DataFrame]:
    return {"clinic/simulated_visits.csv": clinic(400, np.random.default_rng(1))}


if __name__ == "__main__":
    for name, table in tables().items():
        table.to_csv(Path(__file__).parent / name, index=False, lineterminator="\n")
