# What the Snakemake workflow catalog shows about running this workflow.
usage:
  mandatory-flags:
    desc: Install the normfield package beside Snakemake first, since the rules import it.
    flags:
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
