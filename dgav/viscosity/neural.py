"""A trained network as a viscosity."""

import copy
from dataclasses import dataclass

from dgav.dg import Scheme, Sensor
from dgav.viscosity.base import Viscosity
from dgav.viscosity.model_file import load_model
from dgav.viscosity.network import Network


@dataclass(frozen=True)
class NeuralViscosity(Viscosity):
    """`model` is a shipped name or a path; from Python it may also be a `Network`."""

    model: str | Network = "default"

    name = "neural"

    def __post_init__(self) -> None:
        if not isinstance(self.model, Network):
            object.__setattr__(self, "model", str(self.model))

    def sensor(self, scheme: Scheme) -> Sensor:
        if isinstance(self.model, Network):
            network = copy.deepcopy(self.model)
        else:
            network = load_model(self.model, scheme.law.dimension)
        network.to(scheme.method.torch_device, scheme.method.torch_dtype)
        return network.requires_grad_(False).sensor(scheme)
