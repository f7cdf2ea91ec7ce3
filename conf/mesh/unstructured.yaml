# Irregular cells drawn from a seed. Keys: mesh.cells, mesh.seed, mesh.shape.
name: unstructured
