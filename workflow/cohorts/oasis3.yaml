# The OASIS-3 analysis of Korley (2026), sections 4 and S5, for those who hold that data.
# It has NOT been run on OASIS-3: it is tested on generated files in the same layout.
#
#   snakemake -c2 cohort --configfile workflow/cohorts/oasis3.yaml
cohort:
  oasis3:
    freesurfer: OASIS3_Freesurfer_output.csv
    clinical: OASIS3_UDSb4_cdr.csv
    within_days: 365            # between a scan and the nearest clinical visit
    age_at: scan                # the archived code uses `clinical`
    exclude_qc: [Quarantined]   # the archived code excludes none
    least_visits: 2
    # Each structure on both sides. total_hippocampus is one column, and nobody's homologue.
    families:
      medial_temporal:
        [hippocampus, total_hippocampus, amygdala, entorhinal, parahippocampal, temporalpole]
      lateral_temporal: [inferiortemporal, middletemporal]
      posterior_medial: [precuneus, posteriorcingulate]
    homologue_weight: 1.0
    family_weight: 0.35
    benchmarks: [independent, longitudinal]
    # Section S5.7 names three kinds of analysis but gives no settings; these are ours.
    sensitivity:
      homologues_only: {family_weight: 0}
      equal_weights: {family_weight: 1.0}
      without_high_burden: {trim: 0.05}
      no_spatial_dependence: {options: {rho: 0}}
      rho_estimated: {options: {rho: null}}
  model: spatial
  formula: age
  options:
    shared: version
    rho: 0.9
    scale_prior: half_normal
    scale: 0.5
    coefficient_sd: 1.0
    chains: 4
    warmup: 1000
    draws: 1000
  inference: nuts
  validate:
    models: [longitudinal, independent]
  report:
    title: Structural MRI in OASIS-3
