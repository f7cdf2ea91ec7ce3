"""Compile cell-wise torch functions: to fused C++ on a CPU, and to CUDA on a GPU."""

from dgav.fusion.compiler import Compiler
from dgav.fusion.exchange import exchange
from dgav.fusion.kernel import WIDEST_BLOCK
from dgav.fusion.loop import Loop, Round

__all__ = ["WIDEST_BLOCK", "Compiler", "Loop", "Round", "exchange"]
