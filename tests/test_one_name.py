"""An argument that has gained a better name gives the same result under either."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import epidraws as ed

from support.small_study import STUDY, run_small_study

QUIET = {"seed": 1, "progress": False}
STUDIES = pd.DataFrame({"k": [7, 9, 15, 26], "n": [60, 85, 120, 310]})


def test_events_and_draws_per_chain():
    new = ed.MetaAnalysis(STUDIES, events="k", total="n").fit(**QUIET, draws_per_chain=300)
    old = ed.MetaAnalysis(STUDIES, cases="k", total="n").fit(**QUIET, draws=300)
    assert new["pooled_prevalence"].shape == (1200,)
    np.testing.assert_array_equal(new["pooled_prevalence"], old["pooled_prevalence"])


def test_two_names_that_disagree_are_refused():
    with pytest.raises(ed.InputError, match="cases is an older name for events"):
        ed.MetaAnalysis(STUDIES, events="k", cases="n", total="n")
    with pytest.raises(ed.InputError, match="draws is an older name"):
        ed.MetaAnalysis(STUDIES, events="k", total="n").fit(draws=200, draws_per_chain=300)
    with pytest.raises(ed.InputError, match="Give events"):
        ed.MetaAnalysis(STUDIES, total="n")


@pytest.mark.parametrize(
    ("study", "settings", "draws"),
    [
        (STUDY.replace("draws = 500", "draws_per_chain = 600"), {}, 2400),
        (STUDY.replace("draws = 500", "draws_per_chain = 600"), {"draws": 700}, 2800),
        (STUDY, {"draws_per_chain": 700}, 2800),
    ],
    ids=["in the file", "overruled by the old name", "overruling the old name"],
)
def test_draws_per_chain_in_a_study(study, settings, draws, tmp_path):
    results = run_small_study(tmp_path, study=study, **settings)
    assert results.fits["onset"]["rate"].sizes["draw"] == results["ill"].sizes["draw"] == draws


def test_the_commands_take_either_name(cli, tmp_path):
    STUDIES.to_csv(tmp_path / "studies.csv", index=False)
    for out, events, draws in (
        ("new", "--events", "--draws-per-chain"),
        ("old", "--cases", "--draws"),
    ):
        cli(
            "pool",
            tmp_path / "studies.csv",
            events,
            "k",
            "--total",
            "n",
            draws,
            300,
            "--out",
            tmp_path / out,
        )
    assert (tmp_path / "new/summary.csv").read_text() == (tmp_path / "old/summary.csv").read_text()
    assert ed.load(tmp_path / "new/pooled.nc")["pooled_prevalence"].shape == (1200,)


def test_a_trends_year_and_a_surfaces_events():
    surveys = pd.DataFrame({"when": [2000, 2010], "lean": [600, 500], "obese": [400, 500]})
    trends = [
        ed.Trend(surveys, categories=["lean", "obese"], **{name: "when"})
        for name in ("year", "period")
    ]
    assert trends[0].describe() == trends[1].describe()

    cells = pd.DataFrame({"measure": "ill", "age_group": ["40-49", "50-59"], "total": 1000})
    settings = {
        "states": ["well", "ill"],
        "age_range": (40, 59),
        "risk_ratios": 1,
        "mortality": 0.01,
    }
    surfaces = [
        ed.Surface(cells.assign(cases=[40, 90]), **settings),
        ed.Surface(cells.assign(events=[40, 90]), **settings),
        ed.Surface(cells.assign(k=[40, 90]), **settings, columns={"events": "k"}),
    ]
    assert len({surface._outline().about["data_hash"] for surface in surfaces}) == 1


def test_a_cycles_length_in_words():
    def alive(cycle_length):
        model = ed.Markov(
            ["alive", "dead"], rates={("alive", "dead"): 0.1}, cycle_length=cycle_length
        )
        return model.project("alive", years=2)["trace"].sel(state="alive")

    np.testing.assert_allclose(alive("1 month"), np.exp(-0.1 * np.arange(25) / 12))


@pytest.mark.both_pymcs
def test_the_program_runs_a_study_in_a_process_of_its_own(tmp_path):
    command = ["-m", "epidraws", "run", "sick-sicker", "--draws", "200", "--out", tmp_path / "out"]
    subprocess.run([sys.executable, *command], check=True)
    assert "AB" in ed.load(tmp_path / "out/decision.nc").strategies
