"""A fit as ArviZ 0 holds it. ArviZ 1 has no such class, so import this only under ArviZ 0."""

import arviz
import xarray as xr


class FitData(arviz.InferenceData):
    """Lets PyMC put its own log likelihood and observations in place of ours, as under ArviZ 1."""

    observed_data: xr.Dataset

    def __init__(self, **groups: xr.Dataset) -> None:
        super().__init__(**groups)
        observed = groups.get("observed_data")
        if isinstance(observed, xr.Dataset) and "observed_data" not in self._groups:
            # A loaded fit has no person's row, and ArviZ would drop its totals as an empty group.
            self.observed_data = observed
            self._groups.append("observed_data")

    def add_groups(
        self, group_dict: dict[str, xr.Dataset] | None = None, *args: object, **kwargs: object
    ) -> None:
        """`pymc.compute_log_likelihood` calls this, which would refuse a group that is there."""
        if "log_likelihood" in (group_dict or kwargs) and "log_likelihood" in self._groups:
            del self.log_likelihood
        super().add_groups(group_dict, *args, **kwargs)

    def extend(self, other: arviz.InferenceData, *args: object, **kwargs: object) -> None:
        """`pymc.sample_posterior_predictive` calls this, with the rows that a loaded fit lacks."""
        both_observe = "observed_data" in self._groups and "observed_data" in other.groups()
        if both_observe and not self.observed_data.data_vars:
            self.observed_data = other.observed_data.assign_coords(self.observed_data.coords)
        super().extend(other, *args, **kwargs)
