# No artificial viscosity.
name: none
