"""`state.safetensors`: all that an interrupted solve needs to go on, bit for bit."""

from pathlib import Path

import torch

from dgav.dg import State
from dgav.errors import InputError
from dgav.tensor_files import TensorFormat

STATE = "state.safetensors"
COUNTERS = ("time", "steps", "stages", "courant", "seconds")
FORMAT = TensorFormat(
    "state",
    1,
    "Delete it and resume again: the run then starts over and keeps its frames.",
    unlabelled=True,  # the first states were written without their kind
)


def save_state(path: Path, state: State) -> None:
    """Replace the file atomically."""
    counters = {name: getattr(state, name) for name in COUNTERS}
    FORMAT.write(path, {"u": state.u, "viscosity": state.viscosity}, {"counters": counters})


def load_state(path: Path, device: torch.device) -> State:
    """Read a state onto `device`."""
    tensors, facts = FORMAT.read(path)
    try:
        return State(tensors["u"].to(device), tensors["viscosity"].to(device), **facts["counters"])
    except (KeyError, TypeError) as error:
        raise InputError(f"The state '{path}' is incomplete. {FORMAT.remedy}") from error
