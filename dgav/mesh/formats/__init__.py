"""One parser for each format of mesh file. Each gives a `Listing`."""
