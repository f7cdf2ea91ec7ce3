# Triangles from a Gmsh file. Keys: mesh.path.
name: gmsh
