"""`help()` alone is enough to use each public class and function, and its example runs."""

import contextlib
import doctest
import inspect
import re
import runpy

import pytest

from support.environment import ROOT

pytestmark = pytest.mark.both_pymcs

ENTRIES = {
    entry.name: entry
    for entry in runpy.run_path(str(ROOT / "docs/build_reference.py"))["entries"]()
    if not isinstance(entry.target, property)
}
# An example may go on from another, which it names: "With `fit` from the example of `Surface`".
CONTINUES = re.compile(r"the\s+example\s+of\s+`([\w.]+)`")


def section(docstring, heading):
    found = re.search(rf"^{heading}:\n((?:(?: {{4}}.*)?\n?)+)", docstring, flags=re.MULTILINE)
    return found[1] if found else ""


@pytest.mark.parametrize("name", ENTRIES)
def test_it_describes_each_argument_and_what_it_returns(name):
    entry = ENTRIES[name]
    listed = re.findall(r"^ {4}(\w[\w, ]*):", section(entry.docstring, "Args"), flags=re.MULTILINE)
    described = {argument for line in listed for argument in line.split(", ")}
    without_defaults = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", "", entry.signature[1:-1])
    assert described == set(re.findall(r"(?:^|, )\**([a-z_]\w*)", without_defaults))
    if inspect.isfunction(entry.target) and entry.target.__annotations__["return"] is not None:
        assert section(entry.docstring, "Returns")


@pytest.fixture(scope="module")
def run_example(tmp_path_factory):
    """Runs an example once, after any that it goes on from, and gives the names that it made."""
    variables_after = {}

    def run(name):
        if name in variables_after:
            return variables_after[name]
        example = section(ENTRIES[name].docstring, "Example")
        variables = {}
        if earlier := CONTINUES.search(example):
            # `run` is the function, and not the method `Model.run`.
            exact = [key for key in (earlier[1], f"epidraws.{earlier[1]}") if key in ENTRIES]
            (full_name,) = exact or [key for key in ENTRIES if key.endswith(f".{earlier[1]}")]
            variables = run(full_name)
        test = doctest.DocTestParser().get_doctest(example, variables, name, None, 0)
        assert any(step.want for step in test.examples), "An example shows some output."
        report = []
        runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
        with contextlib.chdir(tmp_path_factory.mktemp("example")):
            failed, _ = runner.run(test, out=report.append, clear_globs=False)
        assert not failed, "".join(report)
        variables_after[name] = test.globs
        return test.globs

    return run


@pytest.mark.parametrize("name", ENTRIES)
def test_its_example_runs_and_prints_what_it_shows(name, run_example):
    run_example(name)
