"""The one operation by which a compiled function may look beyond its own cell."""

from torch import Tensor


def exchange(values: Tensor, partner: Tensor) -> Tensor:
    """Swap `values` [..., faces, K] across faces.

    `partner` [faces, K] holds `face * K + cell` of each face's other side. It must be its own
    inverse, which makes the exchange its own adjoint.
    """
    return values.flatten(-2).index_select(-1, partner.flatten()).view(values.shape)
