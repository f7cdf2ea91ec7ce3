# The subcell scheme with hand-set constants. Keys: viscosity.smooth, .front, .shock,
# .contact, .sharpness, .linearity.
name: subcell
