"""Laws by name."""

from collections.abc import Mapping
from typing import TypeVar

from dgav.errors import InputError, choose
from dgav.parameters import construct
from dgav.physics.euler import Euler
from dgav.physics.law import Law
from dgav.physics.navier_stokes import NavierStokes
from dgav.physics.numerical_fluxes import NUMERICAL_FLUXES
from dgav.physics.scalar import KPP, Advection, BuckleyLeverett, Burgers

LawType = TypeVar("LawType", bound=type[Law])

LAWS: dict[str, type[Law]] = {
    law.name: law for law in (Advection, Burgers, KPP, BuckleyLeverett, Euler, NavierStokes)
}


def register_law(law: LawType) -> LawType:
    """Make a law available as `flux=NAME`, and its fields as `flux.*` keys."""
    LAWS[law.name] = law
    return law


def make_law(name: str, dimension: int, parameters: Mapping[str, object] | None = None) -> Law:
    """Build a law from the name and the parameters that a user gave."""
    if str(name).casefold() in NUMERICAL_FLUXES:
        raise InputError(
            f"'{name}' is a numerical flux: use numerical_flux={name}. "
            f"The key flux is the physical flux, one of {', '.join(LAWS)}."
        )
    law = LAWS[choose("flux", name, LAWS)]
    return construct(law, "flux", parameters or {}, {"dimension": dimension})
