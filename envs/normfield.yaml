# The pinned environment, for conda:   conda env create -f envs/normfield.yaml
# Or let Snakemake build it:           snakemake --sdm conda --conda-prefix .snakemake
# Both read this file from a folder directly inside the checkout, which the paths rely on.
name: normfield
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r ../envs/requirements.txt
      - -e ..
