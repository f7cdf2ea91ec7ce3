"""A trained network as a viscosity."""

import copy
from dataclasses import dataclass

from dgav.dg import Method, Scheme, Sensor
from dgav.dg.subcells.scheme import suits_subcells
from dgav.physics import Law
from dgav.viscosity.base import Viscosity
from dgav.viscosity.model_file import load_model
from dgav.viscosity.network import Network

VISCOUS_1D = "invariant_1d"


@dataclass(frozen=True)
class NeuralViscosity(Viscosity):
    """`model` is a shipped name or a path; from Python it may also be a `Network`."""

    model: str | Network = "default"

    name = "neural"

    def __post_init__(self) -> None:
        if not isinstance(self.model, Network):
            object.__setattr__(self, "model", str(self.model))

    @property
    def is_default(self) -> bool:
        """Whether `model` names the default."""
        return str(self.model).strip().casefold() in ("default", "default_1d")

    def chosen(self, law: Law, method: Method) -> str | Network:
        """`model`, except that the default for a choice of viscous term is one that has such."""
        if self.is_default and law.dimension == 1 and not suits_subcells(law.dimension, method):
            return VISCOUS_1D
        return self.model

    def scheme_type(self, law: Law, method: Method) -> type[Scheme]:
        return self._network(law, method).scheme_type

    def sensor(self, scheme: Scheme) -> Sensor:
        network = self._network(scheme.law, scheme.method)
        network.to(scheme.method.torch_device, scheme.method.torch_dtype)
        return network.requires_grad_(False).sensor(scheme)

    def _network(self, law: Law, method: Method) -> Network:
        model = self.chosen(law, method)
        return (
            copy.deepcopy(model) if isinstance(model, Network) else load_model(model, law.dimension)
        )
