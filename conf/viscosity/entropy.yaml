# Entropy viscosity. Keys: viscosity.c_k, viscosity.c_max.
name: entropy
