# Harten, Lax and van Leer, for Euler.
name: hll
