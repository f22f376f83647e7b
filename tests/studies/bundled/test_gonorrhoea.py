"""gonorrhoea, against a list of all that can follow an infection."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed

from support.environment import ROOT
from support.study_references import gonorrhoea as reference

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def gonorrhoea(tmp_path_factory):
    return ed.run("gonorrhoea", tmp_path_factory.mktemp("gonorrhoea"), progress=False)


@pytest.mark.parametrize(("ages", "age"), [("15-24", 20), ("25-39", 32)])
def test_gonorrhoea_agrees_with_a_list_of_every_outcome(gonorrhoea, ages, age):
    inputs = {
        name: (array.sel(age_group=ages) if "age_group" in array.dims else array)
        for name, array in gonorrhoea.inputs.items()
    }
    plain = {name: array.values for name, array in inputs.items()}
    woman, man = (reference.GonorrhoeaCase(plain, sex, age) for sex in ("female", "male"))

    def check(group, expected, **select):
        tree = gonorrhoea.projections[group]
        ours = [tree[name].sel(age_group=ages, **select) for name in ("qalys_lost", "cost")]
        # The reference integrates in steps of a thousandth of a year.
        np.testing.assert_allclose(ours, expected, rtol=1e-5)

    check(
        "msm",
        man.man(plain["msm_urethral"], plain["msm_symptomatic_if_urethral"], plain["msm_treated"]),
    )
    infections = pd.read_csv(ROOT / "data/gonorrhoea/infections.csv").query("age_group == @ages")
    for group in ("women", "MSW"):
        rows, by_race = infections[infections.group == group], []
        for race in rows.race:
            source = {"NHB": "black", "Hispanic": "hispanic"}.get(race, "other")
            treated = plain[f"{group.lower()}_{source}_treated"]
            if group == "women":
                by_race.append(woman.woman(treated, plain[f"pid_if_asymptomatic_{ages[:2]}"]))
            else:
                by_race.append(man.man(1, plain["msw_symptomatic"], treated))
            check(group.lower(), by_race[-1], race=race)
        check(group.lower(), np.average(by_race, axis=0, weights=rows.infections), race="all")


def test_gonorrhoea_falls_inside_the_published_intervals_whatever_the_mix_of_races(gonorrhoea):
    published = gonorrhoea.published[gonorrhoea.published.note.str.startswith("Table 4.")]
    assert published.note.str.contains("backed out").tolist() == [False, False, True] * 6
    for row in published.itertuples():
        group, ages = row.stratum.split("; ")
        tree = gonorrhoea.projections[group.lower()]
        ours = (
            tree["cost" if "cost" in row.quantity else "qalys_lost"]
            .sel(age_group=ages)
            .mean("draw")
        )
        assert ((row.published_lower < ours) & (ours < row.published_upper)).all()
