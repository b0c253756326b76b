# The conda route, R included. In this folder: conda env create && conda activate ceqte
name: ceqte
channels:
  - conda-forge
dependencies:
  - python=3.11
  - jupyterlab
  - r-base
  - r-quantreg
  - rpy2=3.5
  - pip
  - pip:
      - --editable .
