# No limiter.
name: none
