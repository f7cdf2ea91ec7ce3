"""Networks by name, and as safetensors files that carry all that is needed to rebuild them."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import torch

from dgav.capture.invariant import InvariantNetwork
from dgav.capture.network import ANY_DIMENSION, Network, NetworkSpec
from dgav.capture.paper import PaperNetwork
from dgav.capture.subcell import SubcellNetwork
from dgav.errors import InputError, choose
from dgav.parameters import construct
from dgav.scheme import Method
from dgav.tensor_files import TensorFormat
from dgav.text import user_path

FORMAT = TensorFormat("model", 1, "Use another copy, or a model that `dgav train` wrote.")
SHIPPED_FOLDER = Path(__file__).with_name("weights")
NETWORKS: dict[str, type[Network]] = {
    network.name: network for network in (SubcellNetwork, InvariantNetwork, PaperNetwork)
}

NetworkType = TypeVar("NetworkType", bound=type[Network])


def register_network(network: NetworkType) -> NetworkType:
    """Make a trainable model available as `network=NAME`."""
    NETWORKS[network.name] = network
    return network


def make_network(spec: NetworkSpec, dimension: int, method: Method | None = None) -> Network:
    """Build a network with fresh weights."""
    if spec.name.strip().casefold() == NetworkSpec.name:
        blends = (method or Method()).suits_subcells
        return (SubcellNetwork if blends else InvariantNetwork)(spec, dimension)
    return NETWORKS[choose("network", spec.name, NETWORKS)](spec, dimension)


def shipped_models() -> list[str]:
    """The names of the models in the package; without `_1d` or `_2d` they suit any problem."""
    files = sorted(path.stem for path in SHIPPED_FOLDER.glob("*.safetensors"))
    pairs = [name[:-3] for name in files if name.endswith("_2d")]
    return [*dict.fromkeys([*pairs, *files])]


def viscous_stand_in(model: str) -> str:
    """`model`, unless it names a default: those have subcells, where a viscosity is needed."""
    name = model.strip().casefold()
    is_default = name in ("default", "default_1d", "default_2d")
    return name.replace("default", "invariant") if is_default else model


def save_model(path: Path, network: Network, recipe: Mapping[str, Any] | None = None) -> None:
    """Write a network, and the settings that trained it."""
    facts = {
        "network": asdict(network.spec),
        "dimension": network.dimension,
        "inputs": network.input_names,
        "recipe": dict(network.recipe if recipe is None else recipe),
    }
    FORMAT.write(path, network.state_dict(), facts)


def model_path(model: str | Path, dimension: int | None = None) -> Path:
    """Find a shipped model by name, or else a file."""
    name = str(model).strip().casefold()
    if name in shipped_models():
        path = SHIPPED_FOLDER / f"{name}.safetensors"
        return path if path.exists() else path.with_stem(f"{name}_{min(dimension or 1, 2)}d")
    path = user_path(model)
    path = path / "model.safetensors" if path.is_dir() else path
    if not path.is_file():
        if str(model).isidentifier():
            choose("model", model, shipped_models())
        raise InputError(f"There is no model file '{path}'. Check the path.")
    return path


def load_model(model: str | Path, dimension: int | None = None) -> Network:
    """Read a shipped model or a file, which must suit `dimension` if that is given.

    A 2D model serves in 3D too, unless its inputs depend on the dimension.
    """
    path = model_path(model, dimension)
    weights, facts = FORMAT.read(path)
    try:
        spec, own = construct(NetworkSpec, "network", facts["network"]), facts["dimension"]
        with torch.device("meta"):  # the description alone must not make us allocate
            network = make_network(spec, own)
            suits = (
                dimension in (None, own)
                or ANY_DIMENSION in (own, dimension)
                or (
                    (own, dimension) == (2, 3)
                    and make_network(spec, 3).input_names == network.input_names
                )
            )
        if not suits:
            raise InputError(
                f"The model '{model}' is for {own}D problems, and this one is "
                f"{dimension}D. Use a {dimension}D model, such as viscosity.model=default."
            )
        network.load_state_dict(weights, assign=True)
        network.recipe = dict(facts["recipe"])
    except (KeyError, RuntimeError, TypeError, AttributeError) as error:
        raise InputError(f"The model '{path}' does not match its own description.") from error
    if not all(weight.isfinite().all() for weight in weights.values()):
        raise InputError(f"The model '{path}' has weights that are not finite. Train it again.")
    return network
