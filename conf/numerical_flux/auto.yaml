# HLLC for a gas on subcells, else Rusanov.
name: auto
