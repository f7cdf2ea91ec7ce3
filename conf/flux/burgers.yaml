# Burgers' equation.
name: burgers
