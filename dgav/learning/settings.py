"""The `train.*` and `loss.*` keys."""

from dataclasses import dataclass, fields

from dgav.errors import choose
from dgav.parameters import require


@dataclass(frozen=True)
class TrainSettings:
    """How the weights are optimised."""

    epochs: int = 200
    lr: float = 5e-3
    batch_size: int = 32  # problems that advance together; they share a law and a degree
    accumulate: int = 1  # batches to an update
    minutes: float | None = None  # stop after this much training
    init: str | None = None  # a model to start from
    windows: bool = False  # cut long or large episodes, so that an update takes about a second
    optimizer: str = "soap"
    schedule: str = "cosine"
    patience: int = 30  # epochs without progress before the plateau schedule halves the rate
    weight_decay: float = 0.01
    clip: float = 2.0  # the longest gradient, in running medians of its length
    sensitivity: float | None = 0.2  # the most that one step's viscosity may sway a loss
    test_every: int = 1
    max_loss: float = 1e30  # above this test loss, go back to the best model at half the rate
    first_steps: int | None = None  # start with rollouts this short, and let them grow
    min_growth: int = 2
    max_growth: int = 20
    growth_tolerance: float = 1.2  # by how much longer rollouts may raise the loss a step
    checkpoint_steps: int | None = None  # keep one state in this many steps, recompute the rest

    def __post_init__(self) -> None:
        for key, choices in (("optimizer", ("adamw", "soap")), ("schedule", ("cosine", "plateau"))):
            object.__setattr__(self, key, choose(f"train.{key}", getattr(self, key), choices))
        for field in fields(self):
            value, key = getattr(self, field.name), f"train.{field.name}"
            if field.name == "weight_decay":
                require(value >= 0, key, value, "zero or more")
            elif isinstance(value, int | float) and not isinstance(value, bool):
                require(value > 0, key, value, "positive")
        valid = self.max_growth >= self.min_growth
        require(valid, "train.max_growth", self.max_growth, "at least train.min_growth")


@dataclass(frozen=True)
class LossSettings:
    """A problem's loss is (1 - share) log(error) + share log(sum of the weighted terms).

    With `share` = 1 that is the logarithm of the paper's loss. `blend` and `excess` weigh terms
    that are added outside the logarithms.
    """

    q: int = 1
    error: float = 1.0
    grad_error: float = 0.0
    jump_error: float = 0.0
    over_undershoot: float = 1500.0
    oscillation: float = 30.0
    mass_variation: float = 0.0
    viscosity_penalty: float = 0.0
    supervised: float = 0.0  # the distance from the viscosity of `teacher`
    entropy_production: float = 0.0
    blend: float = 0.0  # shock capturing where DG can resolve the reference
    excess: float = 0.0  # more viscosity than the step can bear
    teacher: str = "entropy"
    pressure: float = 0.5  # the weight of a system's pressure beside its density
    share: float = 0.16

    def __post_init__(self) -> None:
        require(self.q in (1, 2), "loss.q", self.q, "1 or 2")
        require(0 < self.share <= 1, "loss.share", self.share, "above 0 and at most 1")
        for field in fields(self):
            value = getattr(self, field.name)
            valid = isinstance(value, str) or value >= 0
            require(valid, f"loss.{field.name}", value, "zero or more")
