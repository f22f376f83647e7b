"""A fit as ArviZ 0 holds it. ArviZ 1 has no such class, so import this only under ArviZ 0."""

from typing import Any

import arviz
import xarray as xr


class FitData(arviz.InferenceData):
    """Lets PyMC put its own log likelihood and observations in place of ours, as under ArviZ 1."""

    def __init__(self, **groups: Any) -> None:
        super().__init__(**groups)
        observed = groups.get("observed_data")
        if isinstance(observed, xr.Dataset) and "observed_data" not in self._groups:
            # A loaded fit has no person's row, and ArviZ would drop its totals as an empty group.
            self.observed_data = observed
            self._groups.append("observed_data")

    def add_groups(self, group_dict: Any = None, *args: Any, **kwargs: Any) -> None:
        if "log_likelihood" in (group_dict or kwargs) and "log_likelihood" in self._groups:
            del self.log_likelihood
        super().add_groups(group_dict, *args, **kwargs)

    def extend(self, other: Any, *args: Any, **kwargs: Any) -> None:
        both_observe = "observed_data" in self._groups and "observed_data" in other.groups()
        if both_observe and not self.observed_data.data_vars:
            self.observed_data = other.observed_data.assign_coords(self.observed_data.coords)
        super().extend(other, *args, **kwargs)
