import json
import shutil
from pathlib import Path

import pytest

RELEASED = Path(__file__).with_name("released")


@pytest.fixture(scope="session")
def promised():
    return json.loads((RELEASED / "interface.json").read_text(encoding="utf-8"))


@pytest.fixture
def released(tmp_path, monkeypatch):
    """Works in a copy of the files that the release wrote, and gives the originals' folder."""
    monkeypatch.chdir(shutil.copytree(RELEASED, tmp_path / "project"))
    monkeypatch.setenv("RPMPC_TARGET", "unicorn")
    return RELEASED
