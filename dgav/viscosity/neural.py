"""A trained network as a viscosity."""

import copy
from dataclasses import dataclass

from dgav.dg import Method, Scheme, Sensor
from dgav.dg.subcells.scheme import suits_subcells
from dgav.physics import Law
from dgav.viscosity.base import Viscosity
from dgav.viscosity.model_file import load_model, viscous_stand_in
from dgav.viscosity.network import Network


@dataclass(frozen=True)
class NeuralViscosity(Viscosity):
    """`model` is a shipped name or a path; from Python it may also be a `Network`."""

    model: str | Network = "default"

    name = "neural"

    def __post_init__(self) -> None:
        if not isinstance(self.model, Network):
            object.__setattr__(self, "model", str(self.model))

    def chosen(self, law: Law, method: Method) -> str | Network:
        """`model`, except that whoever chooses a viscous term gets a default that has one."""
        if isinstance(self.model, Network) or suits_subcells(law.dimension, method):
            return self.model
        return viscous_stand_in(self.model)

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
