# The Euler equations of an ideal gas. Keys: flux.gamma.
name: euler
