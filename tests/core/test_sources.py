import pytest

from epidraws.core import sources

FILES = {
    "estimate/a/model.py": "def define():\n    from epidraws.estimate.a import (\n  op,\n)\n",
    "estimate/a/op.py": "from epidraws.project.kernel import LIMIT\n",
    "project/kernel.py": "LIMIT = 1\n",
    "estimate/a/plots.py": "from epidraws.estimate.a.model import define\n",
}


@pytest.mark.parametrize("edited", FILES)
def test_the_hash_follows_all_that_a_model_imports_and_nothing_else(edited, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_PACKAGE", tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    model, source_hash = str(tmp_path / "estimate/a/model.py"), sources.source_hash.__wrapped__
    before = source_hash(model)
    (tmp_path / edited).write_text(FILES[edited] + "# A change.\n")
    assert (source_hash(model) == before) == edited.endswith("plots.py")
