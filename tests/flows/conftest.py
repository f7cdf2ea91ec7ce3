"""The verification script, whose cases the tests run in small."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest


@pytest.fixture(scope="session")
def verification():
    script = Path(__file__).resolve().parents[2] / "scripts" / "verification.py"
    return SimpleNamespace(**runpy.run_path(str(script)))
