# Two-phase flow in a porous medium, in 1D.
name: buckley_leverett
