"""Why incidence from Danish prevalence and mortality is below the register's, cause by cause.

Usage: python benchmarks/surface_denmark.py REGISTER_CSV

The file has a row for each sex, age and year of DMepi, in the R package Epi.
"""

import sys

import danish_register as denmark
import numpy as np
import xarray as xr

from epidraws.estimate.surface.fit import SurfaceFit

SAMPLING = {"seed": 1, "progress": False}
MIGRATION_SD = 0.005


def show(name: str, ratios: np.ndarray, intervals: str = "") -> None:
    span = f"{ratios.min():.3f} to {ratios.max():.3f}"
    print(f"{name}: mean ratio {ratios.mean():.3f}, {span}{intervals}", flush=True)


def fit_and_show(name: str, register: denmark.Register, **settings: object) -> SurfaceFit:
    fit = denmark.surface(register, **settings).fit(**SAMPLING)
    draws = denmark.estimated_over_registered(fit["rate"], register)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    holding = ((lower < 1) & (upper > 1)).sum()
    intervals = f"; {holding} of 16 intervals hold 1, half-width {(upper - lower).mean() / 2:.3f}"
    show(name, draws.mean(axis=0), intervals)
    return fit


def check_shift(fit: SurfaceFit, register: denmark.Register) -> None:
    """The draws that are moved to the most extreme scenario, against a whole fit under it."""
    migration = fit.grid(fit["migration_scenario"].size)["migration_rate"].sel(
        state="diabetes", drop=True
    )
    extreme = int(np.abs(migration.mean(["age", "year"]).values).argmax())
    arrivals = xr.DataArray(
        migration.values[extreme], migration[extreme].coords, migration.dims[1:]
    )
    scenario = int(fit["migration_scenario"].values[extreme])
    posterior = fit.groups["posterior"]
    all_in_it = posterior.assign(migration_scenario=0 * posterior["migration_scenario"] + scenario)
    moved = SurfaceFit(fit.groups | {"posterior": all_in_it}, fit.about)
    refitted = denmark.surface(register, migration={"diabetes": arrivals}).fit(**SAMPLING)
    ours, exact = (
        denmark.estimated_over_registered(one["rate"], register) for one in (moved, refitted)
    )
    print(
        f"migration of {float(arrivals.mean()):.4f}: mean ratio {exact.mean():.3f}; the moved "
        f"draws' means are within {np.abs(ours.mean(0) - exact.mean(0)).max():.4f} of a refit's, "
        f"and their sds within {np.abs(ours.std(0) / exact.std(0) - 1).max():.1%}"
    )


def main(file: str) -> None:
    for sex in ("male", "female"):
        print(f"## {sex}")
        register = denmark.Register.read(file, sex)
        for state, (arrivals, years) in denmark.unrecorded(register).items():
            by_period = denmark.by_cell(arrivals).sum(axis=0) / denmark.by_cell(years).sum(axis=0)
            print(f"unrecorded net arrivals per 1,000, {state}:", (1000 * by_period).round(1))
        closed = denmark.closed(register)
        show("arithmetic", denmark.implied_over_registered(register))
        show("arithmetic, closed population", denmark.implied_over_registered(closed))
        fit_and_show("closed population", closed)
        fit_and_show("no migration", register)
        migration = denmark.measured_migration(register)
        fit_and_show("migration", register, migration=migration)
        check_shift(fit_and_show("migration_sd", register, migration_sd=MIGRATION_SD), register)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
