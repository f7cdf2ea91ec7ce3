# Linear advection. Keys: flux.velocity.
name: advection
