"""A decision as it is saved. It is analysed again from its draws when it is opened."""

from collections.abc import Mapping
from dataclasses import dataclass

import xarray as xr

from epidraws.core.draws import Draws
from epidraws.core.draws.array import noise_of, with_noise, wrap_as_draws
from epidraws.core.records import Record
from epidraws.decide.subgroups import Subgroups


@dataclass(frozen=True)
class DecisionSettings:
    """The arguments of `Decision` that are not draws, by the same names."""

    threshold: float
    groups: dict[str, list[str]]
    reference: str
    name: str
    caveat: str
    population: float | None
    years: int
    discount: float


@dataclass(frozen=True, kw_only=True)
class DecisionRecord(Record):
    """The header of the file. The draws of `parameters[k]` are in the group "parameters/k"."""

    settings: DecisionSettings
    parameters: list[str]
    effect_name: str = ""


def outcomes_dataset(costs: Draws, effects: Draws) -> xr.Dataset:
    """Costs and effects, each with the sample of its noise if it came from simulated people."""
    outcomes = {"cost": costs, "effect": effects}
    dataset = xr.Dataset({name: draws.variable for name, draws in outcomes.items()}, costs.coords)
    for name, draws in outcomes.items():
        if (noise := noise_of(draws)) is not None:
            dataset[f"{name}_noise"] = draws.dims, noise
    return dataset


def restored_outcome(groups: Mapping[str, xr.Dataset], name: str) -> Draws:
    """The "cost" or the "effect" of `outcomes_dataset`, with any noise."""
    dataset = groups["results"]
    noise = dataset[f"{name}_noise"].values if f"{name}_noise" in dataset else None
    return with_noise(wrap_as_draws(dataset[name]), noise)


def subgroup_datasets(subgroups: Subgroups) -> dict[str, xr.Dataset]:
    """Each of its arrays as a group of the file."""
    return {
        f"subgroups/{name}": array.to_dataset(name="values")
        for name, array in vars(subgroups).items()
    }


def restored_subgroups(groups: Mapping[str, xr.Dataset]) -> Subgroups | None:
    """Those of `subgroup_datasets`, if the decision had any."""
    arrays = {
        name.removeprefix("subgroups/"): wrap_as_draws(group["values"])
        for name, group in groups.items()
        if name.startswith("subgroups/")
    }
    return Subgroups(**arrays) if arrays else None
