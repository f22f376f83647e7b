"""The manual's examples run, and give the output that is printed beneath them."""

import json
import re
import runpy
import shutil
import subprocess
import tomllib

import pytest

from support.environment import ROOT, need
from support.r_packages import is_installed

BUILDER = runpy.run_path(str(ROOT / "docs/build_examples.py"))
PAGES, EXAMPLE = BUILDER["PAGES"], BUILDER["EXAMPLE"]
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?")
# NUTS gives other draws on another kind of processor, so these pages differ by Monte Carlo error.
SAMPLED_BY_NUTS = {
    "coming-from.md",
    "incidence.md",
    "multi-state.md",
    "network.md",
    "surfaces.md",
    "survival.md",
    "trials-to-decision.md",
}


def last_digit(number):
    mantissa, _, exponent = number.partition("e")
    return 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))


def differences(shown, fresh, by_nuts):
    """The lines whose words differ, or whose numbers differ by more than they may."""
    if len(shown.splitlines()) != len(fresh.splitlines()):
        return [(shown, fresh)]
    differing = []
    for lines in zip(shown.splitlines(), fresh.splitlines(), strict=True):
        old_words, new_words = (NUMBER.sub("#", line).split() for line in lines)
        old, new = ([text.replace(",", "") for text in NUMBER.findall(line)] for line in lines)
        # Monte Carlo error is a small part of an interval, whose limits are on the same line.
        decimals = [float(text) for text in old if "." in text] or [0]
        allowed = 0.15 * (max(decimals) - min(decimals)) if by_nuts else 0
        share = 0.1 if by_nuts else 1e-3
        are_close = all(
            abs(float(a) - float(b)) <= allowed + share * abs(float(a)) + 1.5 * last_digit(a)
            for a, b in zip(old, new, strict=False)
        )
        if old_words != new_words or not are_close:
            differing.append(lines)
    return differing


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page.name in SAMPLED_BY_NUTS), id=page.name)
        for page in PAGES
        if EXAMPLE.search(page.read_text("utf-8"))
    ],
)
def test_the_examples_give_the_output_that_is_shown(page):
    """If this fails after a change that was meant, run `python docs/build_examples.py PAGE`."""
    markdown = page.read_text("utf-8")
    outputs = BUILDER["run_examples"](markdown)
    for example, output in zip(EXAMPLE.finditer(markdown), outputs, strict=True):
        assert not differences(example["text"] or "", output.text, page.name in SAMPLED_BY_NUTS)
        assert (output.figure is None) == (example["file"] is None)


def test_stale_output_is_noticed():
    shown = "rate 0.0340 0.0300 0.0380"
    assert not differences(shown, "rate  0.0341 0.0300 0.0380", by_nuts=False)
    assert differences(shown, "rate 0.0345 0.0300 0.0380", by_nuts=False)
    assert differences(shown, "rate 0.0400 0.0300 0.0380", by_nuts=True)
    assert differences(shown, "risk 0.0340 0.0300 0.0380", by_nuts=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_the_changelog_opens_with_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    headings = re.findall(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.MULTILINE)
    assert headings[0] == version


@pytest.mark.slow
def test_the_jags_form_of_the_meta_analysis_gives_what_ours_is_shown_to():
    need(shutil.which("Rscript") and is_installed("rjags"), "needs R with rjags")
    page = (ROOT / "docs/coming-from.md").read_text("utf-8")
    script = re.search(r"```r\n(.*?)```", page, re.DOTALL)[1]
    script += 'cat("\\n", mean(unlist(draws)), quantile(unlist(draws), c(0.025, 0.975)))'
    printed = subprocess.run(["Rscript", "-"], input=script, capture_output=True, text=True).stdout
    shown = EXAMPLE.search(page)["text"].split()[-3:]
    # Our 4,000 draws put a limit within about 0.001 of its value, and it is rounded to that too.
    assert list(map(float, printed.split()[-3:])) == pytest.approx(
        list(map(float, shown)), abs=0.004
    )


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_its_output_and_no_path_of_a_machine(path):
    cells = [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if "outputs" in cell]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert "error" not in {output["output_type"] for output in outputs}
    assert not re.search(
        r"/(tmp|home|root|Users)/", str([output.get("text") for output in outputs])
    )
