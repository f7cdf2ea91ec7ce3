# The modal decay of Kloeckner, Warburton and Hesthaven, from degree 3.
name: decay
