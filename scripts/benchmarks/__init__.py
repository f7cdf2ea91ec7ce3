"""Parts of scripts/benchmark.py. Each has `run(options)`, and may have `add_options(parser)`."""
