# Symmetric interior penalty. Keys: diffusion.tau.
name: sipg
