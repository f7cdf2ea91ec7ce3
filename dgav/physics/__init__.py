"""Conservation laws, numerical fluxes and exact solutions."""

from dgav.physics.euler import Euler
from dgav.physics.forcing import Forcing, SourceFunction
from dgav.physics.law import Field, Law, length
from dgav.physics.navier_stokes import NavierStokes
from dgav.physics.numerical_fluxes import NUMERICAL_FLUXES, numerical_flux_for
from dgav.physics.registry import LAWS, make_law, register_law
from dgav.physics.scalar import KPP, Advection, BuckleyLeverett, Burgers

__all__ = [
    "KPP",
    "LAWS",
    "NUMERICAL_FLUXES",
    "Advection",
    "BuckleyLeverett",
    "Burgers",
    "Euler",
    "Field",
    "Forcing",
    "Law",
    "NavierStokes",
    "SourceFunction",
    "length",
    "make_law",
    "numerical_flux_for",
    "register_law",
]
