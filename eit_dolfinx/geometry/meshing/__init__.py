"""Making meshes with gmsh, and putting electrodes on those that others have made."""
