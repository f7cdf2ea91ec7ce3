# A Gmsh, SU2 or Gambit neutral file. Keys: mesh.path, mesh.shape.
name: file
