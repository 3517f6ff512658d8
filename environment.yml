# For macOS and ARM, where the FEniCSx wheel does not run. This environment has NOT been tried.
#   conda env create -f environment.yml && conda activate eit-dolfinx && pip install --no-deps .
name: eit-dolfinx
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - petsc4py
  - mpich
  - c-compiler
  - contourpy
  - h5py
  - jinja2
  - matplotlib-base
  - meshio
  - openpyxl
  - pillow
  - pip
  - psutil
  - python-gmsh
  - pyvista>=0.47
  - scipy
  - setuptools
  - shapely
  - threadpoolctl
  - tqdm
