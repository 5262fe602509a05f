# 67 controls and 98 patients, each scanned twice: 148 Destrieux cortical thicknesses.
# The data are those of Rehak Buckova et al. (2025), eLife 95823, from a GPL-3.0 repository.
#
#   snakemake -c2 cohort --configfile workflow/cohorts/nimh_cz.yaml
#
# That downloads the table. To use a copy of your own, add
#   --config 'cohort={tables: [path/to/LNM_data.csv]}'
cohort:
  download:
    url: https://raw.githubusercontent.com/predictive-clinical-neuroscience/pu25_code/bf10c5a5991854242bd693193bf4db35ddfdddeb/data/LNM_data.csv
    sha256: bf11b56e76cbdcf6de2a9b03123db06be3b8eca7c1b82f544d2f90ba05e00c35
  read:
    subject: sub_id
    time: age
    regions: ["?h_*_thickness"]
  formula: age + sex
  reference: {group: control}
  report:
    title: Cortical thickness in the NIMH-CZ cohort
