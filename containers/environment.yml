# For macOS, ARM and a site's own MPI: see docs/containers.md.
name: cryofem
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich
  - c-compiler
  - pip
  - cffi>=1.17
  - cftime>=1.6
  - contourpy>=1.3
  - python-gmsh>=4.13
  - matplotlib-base>=3.9
  - mpi4py>=4
  - netcdf4>=1.7
  - numpy>=2
  - pillow>=10
  - pint>=0.25
  - psutil>=6
  - pydantic>=2.11
  - pyvista>=0.49
  - scipy>=1.14
  - setuptools>=77
  - shapely>=2.1
  - threadpoolctl>=3.5
  - tomli-w>=1.1
  - xarray>=2025.1.2
  - pyogrio>=0.10
  - pyproj>=3.7
  - rasterio>=1.4
