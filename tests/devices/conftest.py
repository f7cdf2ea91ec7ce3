import pytest
from stand_in import can_stand_in, standing_in

from dgav.fusion.compiler import _warn_once


@pytest.fixture
def driver():
    """Within a test, compiled runs on the CPU launch their CUDA source through the stand-in."""
    if not can_stand_in():
        pytest.skip("the stand-in needs Linux without NVIDIA's driver")
    _warn_once.cache_clear()
    with standing_in() as stand_in:
        yield stand_in
