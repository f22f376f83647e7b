"""Two sources do not share a random stream unseen."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import Beta, by, sample

from support.helpers import assert_sd, three_states

pytestmark = pytest.mark.both_pymcs


def fitted_arm(name, seed):
    """A fit to the same 30 cases in 1,000 years, whatever its name."""
    table = pd.DataFrame({"cases": [30], "years": [1000]})
    return ed.Incidence(table, events="cases", time="years", name=name).fit(
        seed=seed, progress=False
    )


WAYS_TO_MEET = [
    lambda first, second: first - second,
    lambda first, second: by(strategy={"a": first, "b": second}),
    lambda first, second: ed.Markov(
        list("xyz"), rates={("x", "y"): first, ("x", "z"): second}
    ).project("x", years=1),
    lambda first, second: np.subtract(
        *(three_states(rate).project("well", years=1)["final"] for rate in (first, second))
    ),
]


@pytest.mark.parametrize("meet", WAYS_TO_MEET)
@pytest.mark.parametrize("names", [("treated", "control"), ("incidence", "incidence")])
def test_two_fits_with_one_seed_are_named_when_they_meet(meet, names):
    with pytest.warns(EpidrawsWarning, match="same random draws.*own seed"):
        meet(*(fitted_arm(name, 1)["rate"] for name in names))


def test_two_seeds_are_independent_and_one_fit_may_meet_itself(tmp_path):
    first = fitted_arm("treated", 1)
    assert_sd(first["rate"] - fitted_arm("control", 2)["rate"], np.sqrt(60) / 1000, rounding=1e-5)
    first.save(tmp_path / "fit.nc")
    assert not (first["rate"] - ed.load(tmp_path / "fit.nc")["rate"]).any()


@pytest.mark.parametrize("meet", WAYS_TO_MEET)
def test_two_samples_with_one_seed_are_named_when_they_meet(meet):
    with pytest.warns(EpidrawsWarning, match="the input 'u', drawn twice"):
        meet(*(sample({"u": Beta(mean=0.7, se=0.05)}, seed=1)["u"] for _ in "ab"))


def test_our_draws_still_go_into_a_file_that_xarray_writes(tmp_path):
    drawn = sample({"u": Beta(mean=0.7, se=0.05)}, seed=1)["u"]
    drawn.to_netcdf(tmp_path / "u.nc", engine="h5netcdf")
    np.testing.assert_array_equal(xr.load_dataarray(tmp_path / "u.nc", engine="h5netcdf"), drawn)


def test_a_study_gives_two_equal_arms_independent_draws(tmp_path):
    (tmp_path / "arms.csv").write_text("arm,cases,years\na,30,1000\nb,30,1000\n")
    fit_lines = (
        f'fits.{name} = {{ model = "incidence", table = "arms", where.arm = "{name}", '
        'events = "cases", time = "years" }'
        for name in "ab"
    )
    lines = ['title = "Two arms"', 'tables.arms.file = "arms.csv"', *fit_lines]
    (tmp_path / "study.toml").write_text("\n".join(lines))
    fits = ed.run(tmp_path / "study.toml", progress=False).fits
    assert_sd(fits["a"]["rate"] - fits["b"]["rate"], np.sqrt(60) / 1000, rounding=1e-5)
