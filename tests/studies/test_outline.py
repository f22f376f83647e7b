"""A study with a fit is checked whole, in outline, before anything is sampled."""

import pandas as pd
import pytest

import epidraws as ed

SAMPLED = """
title = "Checked whole"
published = "paper"
tables.counts.file = "counts.csv"
tables.paper.file = "paper.csv"
[fits.onset]
model = "incidence"
table = "counts"
events = "cases"
time = "years"
by = "age_group"
[projections.main]
states = ["well", "ill"]
start = "well"
age = 40
years = 20
probabilities.well.ill = { fit = "onset", quantity = "rate", measure = "probability" }
outcomes.cost.states.ill = { by = "strategy", values = { a = 1, b = 2 } }
[decision]
costs = { projection = "main", quantity = "cost" }
effects = { projection = "main", quantity = "cost" }
reference = "a"
[results]
ill = { projection = "main", quantity = "final", select = { state = "ill" } }
"""
PAPER = """\
quantity,stratum,published,published_lower,published_upper,note,result,result_stratum,scale
ill,,40,,,,ill,a,100
rate,,3,,,,onset.rate,50-59,100
"""


def run_sampled(tmp_path, old="", new="", **settings):
    """Run the study with `new` in place of `old`, in its file and in the paper's figures."""
    (tmp_path / "counts.csv").write_text(
        "age_group,cases,years\n40-49,200,10000\n50-59,300,10000\n"
    )
    (tmp_path / "paper.csv").write_text(PAPER.replace(old, new))
    (tmp_path / "study.toml").write_bytes(SAMPLED.replace(old, new).encode())
    return ed.run(tmp_path / "study.toml", progress=False, **settings)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("onset.rate,50-59", "onset.rate,50-54", "paper.csv, row 3 .*Did you mean '50-59'"),
        (",,,,ill,a", ",,,,il,a", "paper.csv, row 2 .*Did you mean 'ill'"),
        ("result_stratum,", "group,", "Unknown column 'result_stratum'"),
        ("ill,,40", "ill,,forty", "'forty' is not a number"),
        ('quantity = "rate"', 'quantity = "rates"', "Did you mean 'rate'"),
        ("years = 20", "years = 30", "projections.main: .*reaches 60"),
        ('state = "ill"', 'state = "il"', "results.ill: Unknown state 'il'"),
        ('reference = "a"', 'reference = "c"', "decision: Unknown reference 'c'"),
        ('by = "age_group"', 'by = "age_group"\nchains = 0', "fits.onset: chains must be"),
    ],
)
def test_a_study_is_checked_whole_before_anything_is_sampled(
    tmp_path, monkeypatch, old, new, message
):
    monkeypatch.setattr("epidraws.inference.sampler.Density", lambda spec: pytest.fail("sampled"))
    with pytest.raises(ed.InputError, match=message):
        run_sampled(tmp_path, old, new)


def test_stand_in_numbers_never_refuse_a_sound_study(tmp_path, monkeypatch):
    outline = ed.Incidence._outline

    def with_wild_rates(model):
        fit = outline(model)
        fit.groups["posterior"]["rate"] *= 1000
        return fit

    monkeypatch.setattr(ed.Incidence, "_outline", with_wild_rates)
    assert run_sampled(tmp_path).published["ours"][1] == pytest.approx(3, abs=0.02)


def test_every_table_says_what_it_rests_on(tmp_path, cli):
    old = 'tables.counts.file = "counts.csv"'
    results = run_sampled(
        tmp_path, old, f'{old}\ntables.counts.status = "simulated"', out=tmp_path / "out"
    )
    assert cli("diagnose", tmp_path / "out", "--out", tmp_path / "out")[0] == 0
    files = list((tmp_path / "out").rglob("*.csv"))
    assert {"icers.csv", "diagnostics.csv", "convergence.csv"} <= {file.name for file in files}
    for table in (*map(pd.read_csv, files), results.decision.icers(), results.decision.curves()):
        assert table["note"].str.contains("Simulated data.").all()
