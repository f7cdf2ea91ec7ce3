# The Navier-Stokes equations of an ideal gas. Keys: flux.mu, flux.prandtl, flux.gas_constant and
# flux.gamma.
name: navier_stokes
