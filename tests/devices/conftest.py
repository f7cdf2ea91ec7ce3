import pytest
from stand_in import has_real_driver, standing_in

from dgav.fusion.compiler import _warn_once


@pytest.fixture
def driver():
    """Within a test, compiled runs on the CPU launch their CUDA source through the stand-in."""
    if has_real_driver():
        pytest.skip("the stand-in cannot be loaded beside NVIDIA's driver")
    _warn_once.cache_clear()
    with standing_in() as stand_in:
        yield stand_in
