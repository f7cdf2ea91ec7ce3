"""A law's own viscous flux g(u, grad w), in which w are its `viscous_variables`.

Within a cell, g takes the weak gradient with central traces. On a face, br1 takes the mean of that
flux, and sipg the mean of the flux of the plain gradient. Both add a penalty on the jump of w:
sipg needs it to be stable, and without a small one br1 loses an order at odd degrees.
"""

from torch import Tensor

from dgav.dg.boundary import Faces
from dgav.dg.calculus import Calculus
from dgav.dg.grid import Cells
from dgav.dg.method import Method
from dgav.dg.stability import physical_penalty


class ViscousTerm:
    """The viscous fluxes of states [m, Np, K]."""

    def __init__(self, faces: Faces, calculus: Calculus, method: Method) -> None:
        self._faces, self._calculus = faces, calculus
        self._is_lifted, self._penalty = method.diffusion == "br1", physical_penalty(method)

    def fluxes(self, cells: Cells, u: Tensor, mean: Tensor) -> tuple[Tensor, Tensor]:
        """The flux at the nodes, and out of the faces per unit of their measure."""
        faces, calculus, law = self._faces, self._calculus, self._faces.law
        variables, inside = law.viscous_variables(u), calculus.trace(u)
        change = faces.physical_change(cells, inside, mean, calculus.trace(variables))
        gradient = cells.to_physical(calculus.gradient(variables, change))
        on_faces = gradient if self._is_lifted else cells.to_physical(calculus.gradient(variables))
        scale = cells.face_scale
        if cells.mapped:
            scale = scale * cells.stretch / calculus.trace(cells.jacobian)
        normals = cells.normals[:, None]
        on_faces = calculus.trace(on_faces) + self._penalty * scale * normals * change
        own = (law.viscous_flux(inside, on_faces) * normals).sum(0)
        return law.viscous_flux(u, gradient), faces.physical_flux(cells, inside, mean, own)
