"""The note that goes beside every export."""

import pytest

import epidraws as ed
from epidraws.errors import ConvergenceWarning, EpidrawsWarning


def test_an_export_that_has_not_converged_warns_and_says_so(counts, tmp_path, cli):
    with pytest.warns(ConvergenceWarning):
        short = ed.Incidence(counts[:1], events="events", time="years").fit(
            seed=7, draws=20, progress=False
        )
    with pytest.warns(EpidrawsWarning, match="did not converge"):
        result = ed.Markov(["a", "b"], rates={("a", "b"): 2 * short["rate"]}).project("a", years=2)
    result.save(tmp_path / "result.nc")
    status, _, messages = cli("export", tmp_path, "--to", "hesim", "--out", tmp_path)
    assert (status, "did not converge" in messages) == (3, True)
    note = (tmp_path / "about-hesim.txt").read_text()
    for fact in ("seed 7, NOT CONVERGED", "States, in order: 'a', 'b'", "Cycle length: 1 "):
        assert fact in note
