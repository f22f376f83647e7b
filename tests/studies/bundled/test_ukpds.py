"""ukpds, against its paper and a plain simulation."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed

from support.environment import ROOT
from support.study_references import ukpds as reference

pytestmark = pytest.mark.slow


def test_ukpds_falls_inside_every_interval_of_table_5(cli, tmp_path):
    cli("new", "ukpds", tmp_path)
    assert cli("run", tmp_path / "ukpds.toml", "--draws", 40, "--out", tmp_path / "out")[0] == 0
    published = pd.read_csv(tmp_path / "out/published.csv")
    table_5 = published[published.note.str.startswith("Table 5")]
    assert (len(published), len(table_5)) == (28, 16)
    assert table_5.ours.between(table_5.published_lower, table_5.published_upper).all()
    assert published.note.str.endswith("Simulated data.").all()


def test_ukpds_agrees_with_a_plain_simulation_from_the_same_coefficients(cli, tmp_path, rng):
    cli("new", "ukpds", tmp_path)
    file, draws = tmp_path / "data/ukpds/coefficients.csv", 10
    printed = pd.read_csv(file)
    drawn = [
        printed.assign(coefficient=rng.normal(printed.coefficient, printed.se), draw=1 + draw)
        for draw in range(draws)
    ]
    pd.concat(drawn).drop(columns="se").to_csv(file, index=False)
    projections = ed.run(tmp_path / "ukpds.toml", draws=draws, progress=False).projections
    patients = pd.read_csv(ROOT / "data/ukpds/synthetic_cohort.csv")
    # Each is (draw, year, outcome, patient). The arms lie 0.9 apart, about the equations' path.
    unshifted, conventional, intensive = (
        [
            reference.ukpds_lifetimes(patients, table, shift, seed)
            for seed, table in enumerate(drawn)
        ]
        for shift in (0, 0.9 * 2729 / 3867, -0.9 * 1138 / 3867)
    )

    def totals(arm, years=None):
        return np.array([by_year[:years].sum(axis=0) for by_year in arm])

    def check(projection, prefix, expected, **select):
        for name, values in zip(("life_years", "qalys"), expected.swapaxes(0, 1), strict=True):
            ours = projections[projection].unadjusted(prefix + name).sel(select).mean("draw")
            noise = projections[projection].noise(prefix + name).sel(select)
            error = np.sqrt(noise**2 / draws + values.var(axis=1).mean() / values.size)
            assert abs(ours - values.mean()) < 4 * error, (projection, prefix + name, select)

    for (sex, ages), rows in patients.groupby(["sex", "age_group"]).indices.items():
        check("by_age", "", totals(unshifted)[..., rows], sex=sex, age_group=ages)
    for projection, years in (("lifetime", None), ("ten_years", 10)):
        usual, treated = totals(conventional, years), totals(intensive, years)
        check(projection, "", usual, strategy="conventional")
        check(projection, "incremental_", treated - usual, strategy="intensive")
