"""Every export is written a draw at a time, so that the joins between chunks are tested."""

import pytest

from epidraws.export import selection


@pytest.fixture(autouse=True)
def several_chunks(monkeypatch):
    monkeypatch.setattr(selection, "_VALUES_A_CHUNK", 1)
