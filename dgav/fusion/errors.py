"""The compiler's one way to say no."""

MIXES_CELLS = "it combines values from different cells"


class UnfusableError(Exception):
    """A function cannot become a fused kernel; it still runs eagerly."""


class DeviceError(UnfusableError):
    """A GPU or its compiler has failed. That stops no run, whatever `compile` says."""


class HiddenGradientError(UnfusableError):
    """The function uses a tensor that needs a gradient and is not among its arguments."""

    def __init__(self, tensor: object) -> None:
        super().__init__("it uses a tensor that needs a gradient and is not an argument")
        self.tensor = tensor
