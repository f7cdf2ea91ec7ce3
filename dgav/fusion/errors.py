"""The compiler's one way to say no."""

MIXES_CELLS = "it combines values from different cells"


class UnfusableError(Exception):
    """A function cannot become a fused kernel; it still runs eagerly."""
