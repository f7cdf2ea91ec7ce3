"""The models that blend DG with finite volumes on subcells: a network, and hand-set constants."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import torch
from torch import Tensor, nn

from dgav.dg import Grid, Method, Scheme, Sensor, Snapshot
from dgav.dg.subcells.reconstruction import Shaping
from dgav.dg.subcells.scheme import BlendedScheme
from dgav.dg.subcells.volumes import Controls
from dgav.parameters import require
from dgav.physics import Law
from dgav.viscosity.base import Viscosity
from dgav.viscosity.network import Inputs, Network, NetworkSpec
from dgav.viscosity.sensing import alarmed, by_cell, sensing, steering, writing
from dgav.viscosity.wave_features import FEATURES
from dgav.viscosity.waves import Waves

SHARPEST = 6.0
_COMPRESSED = 0.03  # characteristics that converge by this fraction of the speed make a shock


class SubcellNetwork(Network):
    """One small network serves each wave along each axis of each subcell, for any law."""

    name = "subcell"
    feature_choices = tuple(FEATURES)
    output_names = ("blend", *Shaping._fields)
    first_outputs = (0.0, -1.0, -1.5, -1.0)  # close to WENO-Z wherever the gate is open
    scheme_type = BlendedScheme

    def defaults(self) -> NetworkSpec:
        return NetworkSpec(self.name, 32, 2, "hardswish", self.feature_choices)

    @property
    def input_names(self) -> tuple[str, ...]:
        return tuple(name for group in self.spec.features or () for name in FEATURES[group])

    def reader(self, scheme: Scheme) -> Callable[[Snapshot], Inputs]:
        read = sensing(scheme, self._features)
        return lambda snapshot: Inputs(*read(snapshot))

    def writer(self, scheme: Scheme) -> Callable[[Grid, Tensor, Tensor], Tensor]:
        return writing(scheme, _interpret)

    def viscosity(self, grid: Grid, outputs: Tensor, unit: Tensor) -> Tensor:
        return by_cell(grid, alarmed(_interpret(outputs), unit))

    def sensor(self, scheme: Scheme) -> Sensor:
        if self.spec.activation != "hardswish" or any(p.requires_grad for p in self.parameters()):
            return super().sensor(scheme)
        return steering(scheme, lambda waves: _interpret(self._frozen(self._features(waves))))

    def _features(self, waves: Waves) -> Tensor:
        chosen = (f for group in self.spec.features or () for f in FEATURES[group].values())
        return torch.stack([feature(waves).expand_as(waves.scale) for feature in chosen])

    def _frozen(self, features: Tensor) -> Tensor:
        """The layers in plain arithmetic, so that the features never leave their kernel."""
        signal = features.flatten(1)
        for layer in self.layers:
            if isinstance(layer, nn.Linear):
                signal = layer.weight @ signal + layer.bias[:, None]
            else:
                signal = signal * (signal * (1 / 6) + 0.5).clamp(0, 1)
        return signal.view(len(signal), *features.shape[1:])


def _interpret(outputs: Tensor) -> Controls:
    """Any one wave can call in the finite volumes."""
    vote, linearity, steepening = (1.1 * outputs[:3].sigmoid() - 0.05).clamp(0, 1)
    left_to_dg = reduce(torch.mul, (1 - vote).unbind())
    return Controls(1 - left_to_dg, Shaping(linearity, steepening, SHARPEST * outputs[3].sigmoid()))


@dataclass(frozen=True)
class SubcellConstants(Viscosity):
    """The same scheme with no network: it steepens every front that does not expand.

    A cell is left to DG below the roughness `smooth`. A wave counts as a front from a third
    difference of `front` times its variation on. `shock` and `contact` are the steepening of a
    front that is, and is not, compressed.
    """

    smooth: float = 0.03
    front: float = 0.2
    shock: float = 1.0
    contact: float = 1.0
    sharpness: float = 3.0
    linearity: float = 0.0

    name = "subcell"
    is_pure = True

    def __post_init__(self) -> None:
        for key in ("smooth", "front"):
            require(getattr(self, key) > 0, f"viscosity.{key}", getattr(self, key), "positive")
        for key, most in (("shock", 1), ("contact", 1), ("linearity", 1), ("sharpness", SHARPEST)):
            value = getattr(self, key)
            require(0 <= value <= most, f"viscosity.{key}", value, f"from 0 to {most:g}")

    def scheme_type(self, law: Law, method: Method) -> type[Scheme]:
        return BlendedScheme

    def sensor(self, scheme: Scheme) -> Sensor:
        return steering(scheme, self._decide, self.smooth)

    def _decide(self, waves: Waves) -> Controls:
        front = (2 * waves.difference(3) / self.front - 1).clamp(0, 1)
        monotone = (4 * waves.steps.sum(0).abs() - 2).clamp(0, 1)
        squeeze = (waves.compression(1) / _COMPRESSED).clamp(-1, 1)
        amount = self.shock * squeeze.relu() + self.contact * (1 - squeeze.abs())
        sharpness = waves.constant(self.sharpness)
        shaping = Shaping(self.linearity * (1 - front), front * monotone * amount, sharpness)
        return Controls(torch.ones_like(waves.total), shaping)
