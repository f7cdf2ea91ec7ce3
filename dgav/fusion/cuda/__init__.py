"""CUDA kernels from the programs that the tracer records. See docs/gpu.md."""
