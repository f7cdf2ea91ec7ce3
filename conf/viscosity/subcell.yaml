# The subcell scheme with hand-set constants, in 1D. Keys: viscosity.smooth, .front, .shock,
# .contact, .sharpness, .linearity.
name: subcell
