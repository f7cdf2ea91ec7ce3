"""Traces that outlive the process, each under the digest of its transcript.

The function still runs on two cells, which costs a small part of a trace. So the key is what it
does now, with every constant, and no change to its code or to what it reads can go unseen.
"""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import torch
from torch import Tensor

from dgav.fusion.errors import UnfusableError
from dgav.fusion.memo import Memo
from dgav.fusion.program import Program
from dgav.fusion.tracer import Trace, trace
from dgav.fusion.transcript import Recorder, Transcript


def cached_trace(
    function: Callable[..., Sequence[Tensor]], examples: Sequence[Tensor], dtype: torch.dtype
) -> Trace:
    """As `trace`, which runs only if no function has done the very same before."""

    def memo(transcript: Transcript) -> Memo:
        return Memo(f"trace {dtype} {len(examples)} {transcript.spelt_out()}")

    with suppress(UnfusableError):  # the tracer knows better why it cannot be fused
        (recorder := Recorder()).run(function, examples)
        if text := memo(recorder.transcript).read():
            return _restored(text, recorder.transcript)
    traced = trace(function, examples, dtype)
    memo(traced.transcript).write(_saved(traced))
    return traced


def _saved(traced: Trace) -> str:
    ends = [[(n.shape, n.ravel().tolist()) for n in end] for end in (traced.inputs, traced.outputs)]
    data = traced.program.saved(), ends, traced.transcript.cell_axes
    return json.dumps(data, separators=(",", ":"))


def _restored(text: str, transcript: Transcript) -> Trace:
    program, ends, transcript.cell_axes = json.loads(text)
    inputs, outputs = ([np.array(n, np.int64).reshape(shape) for shape, n in end] for end in ends)
    return Trace(Program.restored(program), inputs, outputs, transcript)
