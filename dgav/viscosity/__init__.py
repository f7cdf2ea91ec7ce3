"""Artificial viscosity: the classical models, the networks, and the shipped weights."""

from dgav.viscosity.base import CellViscosity, NoViscosity, Viscosity, first_order_viscosity
from dgav.viscosity.decay import DecayViscosity
from dgav.viscosity.entropy import EntropyViscosity
from dgav.viscosity.modal import ModalViscosity
from dgav.viscosity.model_file import (
    NETWORKS,
    load_model,
    make_network,
    register_network,
    save_model,
    shipped_models,
)
from dgav.viscosity.network import Inputs, Network, NetworkSpec
from dgav.viscosity.neural import NeuralViscosity
from dgav.viscosity.registry import (
    VISCOSITIES,
    make_viscosity,
    register_viscosity,
    viscosity_from_entry,
)
from dgav.viscosity.supervised import SupervisedViscosity

__all__ = [
    "NETWORKS",
    "VISCOSITIES",
    "CellViscosity",
    "DecayViscosity",
    "EntropyViscosity",
    "Inputs",
    "ModalViscosity",
    "Network",
    "NetworkSpec",
    "NeuralViscosity",
    "NoViscosity",
    "SupervisedViscosity",
    "Viscosity",
    "first_order_viscosity",
    "load_model",
    "make_network",
    "make_viscosity",
    "register_network",
    "register_viscosity",
    "save_model",
    "shipped_models",
    "viscosity_from_entry",
]
