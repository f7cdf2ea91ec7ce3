"""The settings of the discretisation."""

import math
import re
from dataclasses import dataclass, replace
from typing import Literal

import torch

from dgav.errors import InputError, choose
from dgav.fusion.compiler import Backend, Compiler
from dgav.mesh import Mesh
from dgav.parameters import require
from dgav.physics import NUMERICAL_FLUXES, Law
from dgav.space.element import Element

Control = Literal["nothing", "viscosity", "subcells"]
"""What a model of shock capturing sets: an artificial viscosity or a blend of subcells, if any."""

MAX_DEGREE = 8
# An estimate of the state that one core advances in the time that a step's launches take.
_FEWEST_FOR_A_GPU = 10_000
_CHOICES = {
    "numerical_flux": ("auto", *NUMERICAL_FLUXES),
    "flux_points": ("auto", "nodes", "quadrature", "former"),
    "diffusion": ("br1", "sipg"),
    "limiter": ("positivity", "none"),
    "integrator": ("lsrk54", "ssprk3"),
    "initial": ("interpolate", "project"),
    "dtype": ("float64", "float32"),
    "compile": ("auto", "true", "false", "inductor"),
}


@dataclass(frozen=True)
class Method:
    """`tau` and `cfl` have stable defaults; `dt` replaces the adaptive step by a fixed one.

    With `steady`, a run goes on until it is that near a steady state, or for `max_steps`.
    """

    degree: int = 3
    numerical_flux: str = "auto"  # the law's sharpest on subcells, else rusanov
    diffusion: str = "br1"
    tau: float | None = None
    limiter: str = "positivity"
    integrator: str = "lsrk54"
    cfl: float | None = None
    dt: float | None = None
    viscosity_every: int = 1
    initial: str = "interpolate"
    device: str = "auto"
    dtype: str = "float64"
    compile: str = "auto"
    flux_points: str = "auto"
    steady: float | None = None
    max_steps: int | None = None

    def __post_init__(self) -> None:
        for key, choices in _CHOICES.items():
            object.__setattr__(self, key, choose(key, getattr(self, key), choices))
        require(self.degree in range(1, MAX_DEGREE + 1), "degree", self.degree, "from 1 to 8")
        require(self.viscosity_every >= 1, "viscosity.every", self.viscosity_every, "at least 1")
        for key, value in (
            ("diffusion.tau", self.tau),
            ("time.cfl", self.cfl),
            ("time.dt", self.dt),
        ):
            require(value is None or 0 < value < math.inf, key, value, "a positive number")
        if self.tau is not None and self.diffusion != "sipg":
            raise InputError("diffusion.tau is the penalty of diffusion=sipg; br1 has none.")
        if self.cfl is not None and self.dt is not None:
            raise InputError(
                "Give time.cfl for an adaptive step or time.dt for a fixed one, not both."
            )
        self._check_steady()
        object.__setattr__(self, "device", str(self.device).lower())
        valid = re.fullmatch(r"auto|cpu|meta|cuda(:\d+)?", self.device) is not None
        require(valid, "device", self.device, "auto, cpu, cuda or cuda:N")
        gpus = torch.cuda.device_count() if self.device.startswith("cuda") else math.inf
        if int(self.device.partition(":")[2] or 0) >= gpus:
            raise InputError(
                f"device={self.device}, but torch {torch.__version__} finds {gpus} CUDA device(s). "
                "Use device=cpu, or install a CUDA build of torch on a machine with a GPU."
            )

    def _check_steady(self) -> None:
        steady, steps = self.steady, self.max_steps
        require(steady is None or 0 < steady < 1, "time.steady", steady, "between 0 and 1, as 1e-6")
        require(steps is None or steps >= 1, "time.max_steps", steps, "at least 1")
        if steady is None and steps is not None:
            raise InputError(
                "time.max_steps bounds a run with time.steady. Add that, or remove it."
            )
        if steady is not None and self.dt is not None:
            raise InputError("time.steady gives each cell its own step. Use time.cfl, not time.dt.")

    @property
    def suits_subcells(self) -> bool:
        """Whether a blend of subcells can heed all these settings."""
        return self.diffusion == Method.diffusion

    def flux_exactness(self, element: Element, control: Control, mapped: bool) -> int | None:
        """Resolve `flux_points` to a quadrature rule, or to None for the nodes.

        Collocation is the paper's choice and the cheapest. But its aliasing costs a nonlinear flux
        up to one order, and makes it unstable unless the cell is a straight simplex and something
        damps it. The mass matrix's rule keeps the order, and subcells damp what is left.
        """
        is_auto = self.flux_points == "auto" and control != "nothing"
        if is_auto and not mapped and control == "subcells" and element.dimension > 1:
            return element.mass_exactness
        if (is_auto or self.flux_points == "former") and not mapped and element.shape.is_simplex:
            return None
        return None if self.flux_points == "nodes" else element.flux_exactness

    def former(self) -> "Method":
        """What these settings meant to dgav 0.1.0."""
        return replace(self, flux_points="former") if self.flux_points == "auto" else self

    @property
    def penalty(self) -> float:
        """The interior penalty's constant."""
        return 3.0 if self.tau is None else self.tau

    @property
    def torch_dtype(self) -> torch.dtype:
        """The type of all real tensors."""
        return torch.float32 if self.dtype == "float32" else torch.float64

    @property
    def torch_device(self) -> torch.device:
        """The device, with `auto` resolved."""
        if self.device == "auto":
            return torch.device("cuda" if torch.cuda.is_available() else "cpu")
        return torch.device(self.device)

    def placed(self, law: Law, mesh: Mesh) -> "Method":
        """With `device=auto`, keep small work on the CPU. It is counted, so that runs repeat."""
        values = len(mesh.cells) * mesh.shape.node_count(self.degree) * len(law.variables)
        is_small = self.device == "auto" and values < _FEWEST_FOR_A_GPU
        return replace(self, device="cpu") if is_small and torch.cuda.is_available() else self

    def compiler(self, eager_seconds: float) -> Compiler:
        """Choose how to run work that would take about `eager_seconds` uncompiled."""
        backend: Backend = "cuda" if self.torch_device.type == "cuda" else "fused"
        backend = "inductor" if self.compile == "inductor" else backend
        if self.compile == "auto":
            return Compiler(backend, waiting=not Compiler(backend).pays_for(eager_seconds))
        return Compiler("eager" if self.compile == "false" else backend, required=True)
