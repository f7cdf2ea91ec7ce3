"""Meshes of intervals and triangles: generated, read from Gmsh, connected, searched and refined."""

from dgav.mesh.connectivity import Connectivity, connect
from dgav.mesh.generators import Box, structured_mesh, unstructured_mesh
from dgav.mesh.gmsh import read_gmsh
from dgav.mesh.location import locate
from dgav.mesh.memory import check_memory
from dgav.mesh.refinement import refine
from dgav.mesh.simplex import BOX_SIDES, FACE_CORNERS, Mesh, format_point
from dgav.mesh.spec import MESH_KINDS, MeshSpec

__all__ = [
    "BOX_SIDES",
    "FACE_CORNERS",
    "MESH_KINDS",
    "Box",
    "Connectivity",
    "Mesh",
    "MeshSpec",
    "check_memory",
    "connect",
    "format_point",
    "locate",
    "read_gmsh",
    "refine",
    "structured_mesh",
    "unstructured_mesh",
]
