"""The quicker routes to a posterior than NUTS, as a fit records them and its diagnostics say."""

import xarray as xr

# The attribute of a fit's statistics that names its shortcut. A fit by NUTS has none.
SHORTCUT = "shortcut"
HMC = "hmc"
QUADRATURE = "quadrature"

DESCRIPTIONS = {
    HMC: "Hamiltonian Monte Carlo",
    QUADRATURE: "quadrature",
}


def shortcut_of(posterior: xr.Dataset, statistics: xr.Dataset | None) -> str | None:
    """The one that made these draws. An average has no statistics, so its posterior names it."""
    shortcut: str | None = (posterior if statistics is None else statistics).attrs.get(SHORTCUT)
    return shortcut
