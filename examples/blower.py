"""A kind of boundary of your own: gas blown in below the speed of sound.

    dgav solve plugins=[examples/blower.py] problem=sod \
        "problem.boundary.left={blower: {rho: 1, speed: 0.5}}"

The function returns the state behind the side, as a tensor [m, ...] like `face.inside`.
"""

import torch
from torch import Tensor

import dgav
from dgav.physics import Euler


@dgav.register_boundary(
    values=["rho", "speed"], positive=["rho", "speed"], suits=lambda law: isinstance(law, Euler)
)
def blower(law: Euler, face: dgav.Face) -> Tensor:
    """The given density and speed. One wave leaves, so the pressure is the inner one."""
    density, speed = face.data
    pressure = law.pressure(face.inside)
    return law.to_conserved(torch.cat([density[None], -speed * face.normal, pressure[None]]))
