"""The tables in data/ are those that their scripts give."""

import pandas as pd
import pytest

from support.bundled_studies import data_script
from support.environment import ROOT

pytestmark = pytest.mark.slow


def test_bundled_tables_are_what_their_scripts_derive(shared):
    us = data_script("derive_us.py")["derive"](shared / "data/nhanes", shared / "data/us")
    derived = {
        **{f"us/{name}": table for name, table in us.items()},
        "pcos/prevalence_pools.csv": data_script("derive_pcos_pools.py")["derive"](
            shared / "data/pcos/prevalence_studies.csv"
        ),
        "denmark/register_by_band.csv": data_script("derive_denmark.py")["derive"](
            shared / "data/denmark/diabetes_register.csv"
        ),
        **{
            f"pcos/{name}": table
            for name, table in data_script("derive_pcos.py")["derive"](shared / "data/uk").items()
        },
    }
    papers = shared / "papers"
    for folder, sources in (
        ("england", (shared / "data/uk", papers / "ukhf-microsimulation-appendix.txt")),
        ("gonorrhoea", (shared / "data/us/life_table.csv", papers / "li2020-dissertation.txt")),
    ):
        for name, table in data_script(f"derive_{folder}.py")["derive"](*sources).items():
            assert (
                table.to_csv(index=False, lineterminator="\n")
                == (ROOT / "data" / folder / name).read_text()
            )
    for name, table in derived.items():
        pd.testing.assert_frame_equal(
            table.reset_index(drop=True), pd.read_csv(ROOT / "data" / name), check_dtype=False
        )


@pytest.mark.parametrize(
    "name",
    [
        "simulate_ukpds_cohort.py",
        "simulate_cvd_cohort.py",
        "simulate_pid_trials.py",
        "simulate_visits.py",
        "simulate_network.py",
        "simulate_oncology.py",
    ],
)
def test_synthetic_tables_are_what_their_scripts_give(name):
    for file, table in data_script(name)["tables"]().items():
        assert table.to_csv(index=False, lineterminator="\n") == (ROOT / "data" / file).read_text()
