"""`state.safetensors`: all that an interrupted solve needs to go on, bit for bit."""

import json
from pathlib import Path

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save

from dgav.dg import State
from dgav.errors import InputError
from dgav.files import replacing

FORMAT_VERSION = "1"
STATE = "state.safetensors"
COUNTERS = ("time", "steps", "stages", "courant", "seconds")


def save_state(path: Path, state: State) -> None:
    """Replace the file atomically."""
    tensors = {"u": state.u.cpu().contiguous(), "viscosity": state.viscosity.cpu().contiguous()}
    counters = json.dumps({name: getattr(state, name) for name in COUNTERS})
    with replacing(path) as scratch:
        scratch.write_bytes(save(tensors, {"format_version": FORMAT_VERSION, "counters": counters}))


def load_state(path: Path, device: torch.device) -> State:
    """Read a state onto `device`."""
    remedy = "Delete it and resume again: the run then starts over and keeps its frames."
    try:
        with safe_open(path, "pt") as file:
            metadata = file.metadata() or {}
            if (version := metadata["format_version"]) != FORMAT_VERSION:
                raise InputError(
                    f"'{path}' has format version {version}, not {FORMAT_VERSION}. {remedy}"
                )
            u, viscosity = (file.get_tensor(n).to(device, copy=True) for n in ("u", "viscosity"))
        return State(u, viscosity, **json.loads(metadata["counters"]))
    except (SafetensorError, KeyError, TypeError, json.JSONDecodeError) as error:
        raise InputError(f"The checkpoint '{path}' is cut off or damaged. {remedy}") from error
