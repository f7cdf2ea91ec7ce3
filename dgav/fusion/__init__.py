"""Compile cell-wise torch functions: to fused C++ on a CPU, and to CUDA on a GPU."""

from dgav.fusion.compiler import Compiler
from dgav.fusion.exchange import exchange

__all__ = ["Compiler", "exchange"]
