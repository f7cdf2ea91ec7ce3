# Another name for mesh=file.
name: gmsh
