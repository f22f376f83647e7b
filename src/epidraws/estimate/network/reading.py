"""The user's table of trials, as arms in an order that owes nothing to that of its rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.errors import InputError, quoted_list
from epidraws.core.labels import label_key, words_of
from epidraws.data.events import read_exact_counts
from epidraws.data.factors import Factor
from epidraws.data.table import Table
from epidraws.estimate.network.arms import CLOGLOG, NORMAL, POISSON, Arms
from epidraws.estimate.network.columns import Columns, StatedArm
from epidraws.estimate.network.contrasts import read_contrasts
from epidraws.estimate.network.treatments import (
    default_reference,
    is_control,
    require_connected,
    similar_names,
    sorting_key,
)

MAX_ROWS = 5000
MAX_TREATMENTS = 100
MAX_ARMS_A_STUDY = 30
_LARGEST_COUNT = 1e10
_MANY_EVENTS = 10
_WORDS_FOR_LENGTH = {"mean", "median", "average", "duration", "length"}
_WORDS_FOR_SD = {"sd", "stdev", "deviation", "dev"}
_WORDS_FOR_SE = {"se", "sem", "stderr", "error", "err"}


class Trials(NamedTuple):
    """The arms, and what the user is to be warned of."""

    arms: Arms
    warnings: list[str]


def read_trials(table: Table, columns: Columns, reference: object) -> Trials:
    """Each study gives either its arms' results or its contrasts."""
    if len(table) > MAX_ROWS:
        raise InputError(f"{table.name} has {len(table):,} rows; the limit is {MAX_ROWS:,}.")
    study = table.factor(columns.study, missing="")
    fault = "has no label. Each row needs its trial's name, so unmerge any cells and fill them down"
    table.require(study.by_row().astype(str) != "", columns.study, fault)
    fault = f"has over {MAX_ARMS_A_STUDY} rows, which is the limit for one trial"
    table.require(np.bincount(study.codes)[study.codes] <= MAX_ARMS_A_STUDY, columns.study, fault)
    gives_contrasts = _gives_contrasts(table, columns, study)
    warnings: list[str] = []
    stated = []
    if not gives_contrasts.all():
        stated += _read_results(table.take(~gives_contrasts), columns, warnings)
    if gives_contrasts.any():
        stated += read_contrasts(table.take(gives_contrasts), columns, warnings)
    arms = _in_order(pd.DataFrame(stated, columns=StatedArm._fields), table, columns, reference)
    require_connected(arms, table.name)
    return Trials(arms, [*warnings, *similar_names(arms), *_repeated_arms(arms)])


def _gives_contrasts(table: Table, columns: Columns, study: Factor) -> np.ndarray:
    """By row, whether its study does."""
    if not columns.estimate or columns.likelihood is None:
        return np.full(len(table), bool(columns.estimate))
    has_estimate, has_result = (
        np.bincount(study.codes, ~np.isnan(table.numbers(column, missing=True)))[study.codes] > 0
        for column in (columns.estimate, str(columns.events or columns.mean))
    )
    fault = "has both its arms' results and contrasts. Leave one kind blank"
    table.require(~(has_estimate & has_result), columns.study, fault)
    return np.asarray(has_estimate)


def _read_results(table: Table, columns: Columns, warnings: list[str]) -> list[StatedArm]:
    """The arms that have their own events or means. One that is alone in its study is left out."""
    likelihood = columns.likelihood
    assert likelihood is not None
    study = table.factor(columns.study)
    offset = np.zeros(len(table))
    if likelihood == NORMAL:
        outcome, size = (
            table.numbers(str(columns.mean)),
            _precision_of_means(table, columns, warnings),
        )
    else:
        outcome = read_exact_counts(table, str(columns.events))
        table.require(outcome <= _LARGEST_COUNT, str(columns.events), "is over the limit of 10^10")
        size = _positive(table, columns.total) if columns.total else _follow_up(table, columns)
        if likelihood != POISSON:
            fault = f"is more than the people in column {columns.total!r}"
            table.require(outcome <= size, str(columns.events), fault)
        if likelihood == CLOGLOG:
            offset = np.log(_follow_up(table, columns))
        if columns.time:
            warnings += _doubts_of_time(study, columns, size, offset)

    names = study.by_row().astype(str)
    is_alone = np.bincount(study.codes)[study.codes] == 1
    if is_alone.any():
        warnings.append(
            f"These have one arm, which compares nothing, and are left out: "
            f"{quoted_list(names[is_alone])}. Check that each study is spelt alike in all its rows."
        )
    treatments = table.factor(columns.treatment).by_row().astype(str)
    is_first = ~pd.Series(study.codes).duplicated().to_numpy()
    return [
        StatedArm(
            *(str(names[row]), str(treatments[row]), likelihood),
            *(outcome[row], size[row], offset[row], False, is_first[row], table.rows[row]),
        )
        for row in np.flatnonzero(~is_alone)
    ]


def _positive(table: Table, column: str, whole: bool = True) -> np.ndarray:
    amounts = table.amounts(column, whole=whole)
    table.require(amounts > 0, column, "must be over 0. Mend it, or leave it out with skip_rows")
    table.require(amounts <= _LARGEST_COUNT, column, "is over the limit of 10^10")
    return amounts


def _follow_up(table: Table, columns: Columns) -> np.ndarray:
    """Its unit cancels out of a hazard ratio."""
    time = table.follow_up(str(columns.time), None)
    table.require(time > 0, str(columns.time), "is no follow-up")
    return time


def _precision_of_means(table: Table, columns: Columns, warnings: list[str]) -> np.ndarray:
    column = str(columns.sd or columns.se)
    words = set(words_of(column))
    if words & (_WORDS_FOR_SE if columns.sd else _WORDS_FOR_SD):
        read_as = "the sd of people's results" if columns.sd else "the standard error of the mean"
        warnings.append(f"{column!r} is read as {read_as}, which its name says that it is not.")
    people = _positive(table, str(columns.total)) if columns.sd else 1
    return np.asarray(people / _positive(table, column, whole=False) ** 2)


def _doubts_of_time(
    study: Factor, columns: Columns, size: np.ndarray, log_follow_up: np.ndarray
) -> list[str]:
    """`time` is each person's follow-up beside `total`, and otherwise the arm's time at risk."""
    time = log_follow_up if columns.total else size
    differs_within = pd.Series(time).groupby(study.codes).nunique().to_numpy() > 1
    says_length = bool(set(words_of(columns.time)) & _WORDS_FOR_LENGTH)
    if not columns.total and (
        says_length or (len(differs_within) > 1 and not differs_within.any())
    ):
        return [
            f"{columns.time!r} is read as each arm's time at risk, summed over its people, but it "
            "seems to be a length of follow-up. If it is the trial's length, give total too."
        ]
    follows_size = np.std(log_follow_up - np.log(size)) < np.std(log_follow_up)
    says_so = "person" in words_of(columns.time) or "patient" in words_of(columns.time)
    if columns.total and differs_within.mean() > 0.5 and (follows_size or says_so):
        return [
            f"{columns.time!r} is read as the length of follow-up, but it grows with the size of "
            "the arm. If it is time at risk, summed over people, leave total out."
        ]
    return []


def _in_order(stated: pd.DataFrame, table: Table, columns: Columns, reference: object) -> Arms:
    """Studies go by name, as do the treatments after the reference; and arms by their results."""
    if stated.empty:
        raise InputError(
            f"{table.name} has no study with two arms. Give each arm a row, with the same "
            f"{columns.study!r} in all the rows of a trial."
        )
    keys = stated["treatment"].map(lambda name: label_key(name, ""))
    stated["treatment"] = stated["treatment"].groupby(keys).transform("first")
    studies, names = (sorted(set(stated[key]), key=sorting_key) for key in ("study", "treatment"))
    if not 2 <= len(names) <= MAX_TREATMENTS:
        raise InputError(
            f"{table.name}: a network has 2 to {MAX_TREATMENTS} treatments, and column "
            f"{columns.treatment!r} has {len(names):,}."
        )
    stated["study_of"] = pd.Index(studies).get_indexer(stated["study"])
    stated["by_name"] = pd.Index(names).get_indexer(stated["treatment"])
    stated = stated.sort_values(["study_of", "outcome", "size", "offset", "by_name"])

    if reference is None:
        trial_counts = stated.groupby("by_name")["study_of"].nunique().to_numpy()
        first = default_reference(names, trial_counts)
    else:
        named = Factor(columns.treatment, list(names), stated["by_name"].to_numpy())
        first = named.position(table.label_of_code(columns.treatment, reference))
    treatments = [names[first], *names[:first], *names[first + 1 :]]
    return Arms(
        studies,
        treatments,
        study_of=stated["study_of"].to_numpy(dtype=int),
        treatment_of=pd.Index(treatments).get_indexer(stated["treatment"]).astype(int),
        **{name: stated[name].to_numpy(dtype=float) for name in ("outcome", "size", "offset")},
        **{name: stated[name].to_numpy(dtype=int) for name in ("likelihood", "row")},
        **{name: stated[name].to_numpy(dtype=bool) for name in ("is_contrast", "is_first")},
    )


def _repeated_arms(arms: Arms) -> list[str]:
    """Warnings of people who may be counted twice, and of two trials that may share a name."""
    table = pd.DataFrame({name: getattr(arms, name) for name in ("study_of", "treatment_of")})
    is_repeat = table.duplicated().to_numpy()
    results = table.assign(outcome=arms.outcome, size=arms.size)
    is_a_control = np.array([is_control(name) > 0 for name in arms.treatments])[arms.treatment_of]
    repeated_treatments = table[is_repeat].groupby("study_of")["treatment_of"].nunique()
    is_doubtful = results.duplicated().to_numpy() | (is_repeat & is_a_control)
    doubtful = {*arms.study_of[is_doubtful], *repeated_treatments.index[repeated_treatments > 1]}
    warnings = []
    if doubtful:
        warnings.append(
            f"{quoted_list(arms.studies[study] for study in sorted(doubtful))}: a treatment has "
            "several rows, and each counts as an arm of one trial. Give an arm once, however many "
            "it is compared with, and give separate trials separate names."
        )
    # Small trials may well have the same results by chance.
    by_study = (
        pd.Series(map(tuple, results.iloc[:, 1:].to_numpy())).groupby(arms.study_of).agg(tuple)
    )
    fewest_events = np.minimum.reduceat(
        np.where(arms.likelihood == NORMAL, np.inf, arms.outcome), arms.starts
    )
    is_copy = by_study.duplicated(keep=False).to_numpy() & (fewest_events >= _MANY_EVENTS)
    if is_copy.any():
        warnings.append(
            f"{quoted_list(np.array(arms.studies)[is_copy])} have the same results as one another. "
            "If they are reports of one trial, keep one."
        )
    return warnings
