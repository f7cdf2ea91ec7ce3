# Equal intervals, or rectangles cut in two. Keys: mesh.cells.
name: structured
