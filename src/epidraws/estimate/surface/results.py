"""Prevalence and rates by age group and year: crude, age-standardised, and their trends."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from epidraws.data.groups import Groups
from epidraws.estimate.surface.course import courses
from epidraws.estimate.surface.evidence import ANY, holds

ALL, CRUDE, STANDARDISED = "all", "crude", "standardised"


def by_age_group(
    groups: Mapping[str, xr.Dataset], about: Mapping[str, Any]
) -> dict[str, xr.DataArray]:
    """`prevalence`, `rate` and `entry_rate`, with a further group for everyone together."""
    constants, states, moves = (
        groups["constant_data"],
        about["states"],
        list(about["moves"].values()),
    )
    count = groups["posterior"].sizes["chain"] * groups["posterior"].sizes["draw"]
    members = np.array(
        [holds(label, constants["age"].values) for label in about["age_groups"]], dtype=float
    ).T
    sources, targets = np.array(moves).T
    shape = (count, constants.sizes["group"], constants.sizes["year"])
    people, flows = (
        np.empty((*shape, size, members.shape[1])) for size in (len(states), len(moves))
    )
    for group in range(shape[1]):
        weights, first = constants["people"].values[group][:, :, None] * members, 0
        for course in courses(groups, moves, group, np.arange(count)):
            own = slice(first, first := first + len(course.rate))
            people[own, group] = course.middle @ weights
            flows[own, group] = (course.middle[:, :, sources] * course.rate) @ weights
    grouping = Groups(**about["grouping"])
    if shape[1] > 1 and about["has_population"]:
        people, flows = (
            np.concatenate([own, own.sum(axis=1, keepdims=True)], axis=1) for own in (people, flows)
        )
        grouping = Groups(
            {column: [*levels, ALL] for column, levels in grouping.levels.items()},
            [*grouping.members, [len(levels) for levels in grouping.levels.values()]],
        )
    standard = constants["standard"].values if "standard" in constants else None

    def ratio(top: np.ndarray, bottom: np.ndarray, dim: str, labels: list[str]) -> xr.DataArray:
        parts = [top / bottom, top.sum(axis=-1, keepdims=True) / bottom.sum(axis=-1, keepdims=True)]
        parts += [] if standard is None else [parts[0] @ standard[:, None]]
        age_groups = [*about["age_groups"], CRUDE, STANDARDISED][
            : members.shape[1] + len(parts) - 1
        ]
        coords = {
            "group": grouping.labels,
            "year": constants["year"].values,
            dim: labels,
            "age_group": age_groups,
        }
        value = xr.DataArray(np.concatenate(parts, axis=-1), coords, ("draw", *coords))
        return grouping.unstack(value).transpose("draw", dim, ..., "age_group", "year")

    ill = np.concatenate(
        [people[..., 1:, :], people[..., 1:, :].sum(axis=-2, keepdims=True)], axis=-2
    )
    prevalent = [*states[1:], ANY][: len(states) if len(states) > 2 else 1]
    arriving = np.stack(
        [flows[..., targets == state, :].sum(axis=-2) for state in np.unique(targets)], axis=-2
    )
    earlier = np.cumsum(people, axis=-2)[..., np.unique(targets) - 1, :]
    return {
        "prevalence": ratio(
            ill[..., : len(prevalent), :], people.sum(axis=-2, keepdims=True), "state", prevalent
        ),
        "rate": ratio(flows, people[..., sources, :], "transition", list(about["moves"])),
        "entry_rate": ratio(
            arriving, earlier, "state", [states[state] for state in np.unique(targets)]
        ),
    }


def annual_percentage_change(value: xr.DataArray, years: list[int]) -> xr.DataArray:
    """From the least-squares slope of the log on the year, draw by draw."""
    offsets = xr.DataArray(np.array(years) - np.mean(years), {"year": years})
    slope = xr.dot(xr.ufuncs.log(value.sel(year=years)), offsets / (offsets**2).sum())
    return 100 * xr.ufuncs.expm1(slope)
