"""One mesh on the ranks of a `torch.distributed` process group."""

from dgav.split.simulation import SplitSimulation

__all__ = ["SplitSimulation"]
