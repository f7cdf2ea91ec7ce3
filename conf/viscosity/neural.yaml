# A trained network. Keys: viscosity.model, a shipped name or a path.
name: neural
