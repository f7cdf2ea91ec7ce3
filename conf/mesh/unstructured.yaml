# Irregular cells drawn from a seed. Keys: mesh.cells, mesh.seed.
name: unstructured
