"""The files of a run. Import the module that you need: each brings its own heavy library."""
