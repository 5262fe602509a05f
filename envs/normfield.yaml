# The environment of every rule under `snakemake --software-deployment-method conda`.
name: normfield
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
