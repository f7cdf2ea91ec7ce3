"""What every test shares: one thread, a private cache, seeded properties and the outside data."""

import gc
import os
from collections.abc import Iterator
from pathlib import Path

import pytest
import torch
from hypothesis import settings

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("dgav", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("dgav")

# The workers of pytest-xdist, and the processes that they start, share the cores.
os.environ["OMP_NUM_THREADS"] = "1"
torch.set_num_threads(1)


def pytest_collection_finish() -> None:
    gc.freeze()  # or every collection walks all of torch
    gc.set_threshold(20_000)


def pytest_runtest_setup(item: pytest.Item) -> None:
    if item.get_closest_marker("gpu") and not torch.cuda.is_available():
        pytest.skip("needs a CUDA device")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory: pytest.TempPathFactory) -> Iterator[None]:
    """Keep the tests from reading or filling the user's cache of kernels and references."""
    folder = tmp_path_factory.getbasetemp()
    if os.environ.get("PYTEST_XDIST_WORKER"):
        folder = folder.parent  # that of this run's workers, so that each kernel is built once
    (cache := folder / "dgav_cache").mkdir(exist_ok=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DGAV_CACHE", str(cache))
        yield


@pytest.fixture(scope="session")
def shared() -> Path:
    """The folder of Gmsh files and published data that lies beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("needs the meshes and published data in ../shared")
    return SHARED
