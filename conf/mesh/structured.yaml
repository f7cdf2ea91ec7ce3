# Equal intervals, or rectangles, whole or cut in two. Keys: mesh.cells, mesh.shape.
name: structured
