# Every number of every study. A misspelt key or an impossible value stops the run, by name.
# Override a value with `--config seed=2`, or several with `--configfile FILE`.
seed: 2026
outdir: results
replicates: null  # a number here replaces every study's own

# Hyun et al. (2016), Studies I and II: forecast each test subject's last image. Times are months.
# The paper took its mean, partition and local covariance from restricted data: those are ours.
stgp:
  replicates: 50
  batch_size: 25
  baseline: fpca
  design:  # Study I
    shape: [10, 10, 10]
    subjects: 80
    train: 50
    times: [0, 6, 12]
    jitter: 0  # a visit falls evenly within this of its scheduled time
    miss_one: 0  # the chance that a subject misses one visit
    formula: sex + group + age  # the mean that all methods fit; age enters as a spline
    male: 0.61
    age: {mean: 76.4, sd: 6.3, rate: 0.08333}  # at time 0, and its growth a month
    # level + male + group + age * tanh((age - age_centre) / age_scale), each times a smooth field
    mean: {level: 1.2, male: 0.02, groups: [0, -0.05, -0.1], age: -0.1, age_centre: 76,
           age_scale: 20, ripple: 0.3, length: 4}
    # wave(offset + direction . d / length) * cos(pi t / half_period); sin and cos take pi times that
    eigenfunctions:
      - {sd: 6.0, wave: sin, offset: 0, direction: [1, 0, 0], length: 5, half_period: 18}
      - {sd: 2.5, wave: cos, offset: 0, direction: [0, 1, 0], length: 5, half_period: 18}
      - {sd: 1.5, wave: line, offset: 0.9, direction: [0, 0, -1], length: 5, half_period: 18}
    noise_sd: [0.034, 0.037, 0.040, 0.043, 0.046]  # one a cluster
    covariance: gneiting
    gneiting: {nugget: 0.1, time_range: 12, alpha: 0.5, space_range: 2, gamma: 0.5, beta: 0.5}
    autoregressive: {nugget: 0.1, time_range: 3, lasting: 1, rho: 0.6}
  scenarios:
    study_1: {}
    study_2:
      shape: [30, 30]
      subjects: 24
      train: 16
      times: [0, 3, 6, 9, 12]
      jitter: 0.5
      miss_one: 0.5
      formula: sex + age
      male: 0.5
      age: {mean: 0, sd: 0, rate: 1}
      mean: {level: 5, male: 0.3, groups: [0], age: 3, age_centre: 0, age_scale: 7, length: 12}
      eigenfunctions:
        - {sd: 12.0, wave: sin, offset: 0, direction: [1, 1], length: 15, half_period: 18}
        - {sd: 7.0, wave: cos, offset: 0, direction: [1, 1], length: 15, half_period: 18}
        - {sd: 4.0, wave: line, offset: 1, direction: [0, 0], length: 1, half_period: 12}
      noise_sd: [0.36, 0.39, 0.42, 0.45, 0.48]
      covariance: autoregressive
  settings:  # the options of --model stgp; see docs/stgp.md
    smooth: age
    knots: 6
    curves: auto  # dense in Study I, sparse in Study II
    clock: absolute
    bandwidths: [1.5, 2, 3, 4]
    time_bandwidths: [0.25, 0.5, 1, 2]
    degree: 2
    grid_points: 5
    components: 3  # null keeps enough to reach `explained`
    explained: 0.9
    max_components: 20
    clusters: 5  # null chooses by BIC
    max_clusters: 32
    penalties: [0.5, 1, 2]
    covariance: generating  # the family that made the data, as in the paper
    block: 64
    reml_blocks: 16
    folds: 5
  methods:
    mean: {components: 0, covariance: independent}
    fpca: {covariance: independent}
    stgp: {batch_size: 5}

# Huertas et al. 2017, on simulated scans. The generator's numbers are ours; lengths are in mm.
basis:
  replicates: 10
  batch_size: 2
  baseline: icp
  design:
    voxel_size: 2
    nuclei:  # ellipsoids on the right, mirrored on the left
      putamen: {centre: [25, 0, 0], radii: [8.5, 22, 13.5]}
      caudate: {centre: [13, 10, 10], radii: [7.5, 21, 12.5]}
    networks:  # Gaussian blobs; width is their SD
      - {count: 6, width: 10}
      - {count: 14, width: 6}
      - {count: 20, width: 4}
    elongation: 0.3  # SD of the log width along each axis
    bilateral: 0.7  # the chance that a network is mirrored
    bands: 7  # parts of the second atlas
    atlas_softness: 2
    rest: {series: 10, volumes: 200, common_sd: 1, noise_sd: 1}
    scan:
      fwhm: 8  # the scanner's point spread
      network_sd: 0.5  # SDs of log uptake: between networks,
      subject_sd: 0.15  # between subjects,
      loading_sd: 0.25  # and of one network in one subject
      field_sd: 0.15  # smooth and white noise, where the typical image has SD 1
      noise_sd: 0.15
    reference: 100  # healthy subjects from whom the prior and the ranking are learned
    lesions:
      putamen: {centre: [25, -10, 0], width: 12}
      caudate: {centre: [13, 15, 10], width: 12}
      focal: {centre: [22, 12, -4], width: 6}
    severity_sd: 0.4  # SD of a lesion's log strength
    groups:  # the paper's sizes; a lesion lowers log uptake by its strength at its centre
      hc: {subjects: 100}
      pd_early: {subjects: 50, lesions: {putamen: 0.8, caudate: 0.2}}
      pd_late: {subjects: 50, lesions: {putamen: 1.2, caudate: 0.5}}
      rs: {subjects: 43, lesions: {putamen: 0.8, caudate: 0.4}}
      pagf: {subjects: 10, lesions: {putamen: 0.8, caudate: 0.4, focal: 0.6}}
    healthy: hc  # the group whose voxels are held out
    contrasts:
      pd_vs_hc: {negative: [hc], positive: [pd_early, pd_late]}
      pd_vs_psp: {negative: [pd_early], positive: [rs, pagf]}
      rs_vs_pagf: {negative: [rs], positive: [pagf]}
  scenarios:
    striatum: {}
  settings:
    basis: bisquare
    atlas: structures
    radii: [6, 12, 18]
    order: 30
    ica_iterations: 100
    smooth: 0
    keep: 50
    iterations: 5000  # the most, for empirical Bayes
    chains: 2  # 1,000 Gibbs draws in all, as in the paper
    warmup: 200
    draws: 500
    orders: [1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 50, 75, 100, 200, 1000]
    fractions: [0.1, 0.2, 0.5]
    splits: 2  # in each replicate; the paper has 10 of its one data set
    profile: false  # every function's relevance under both engines (Figure 6)
    folds: 10
    ard: true
    shuffle: true  # classify shuffled labels too
  methods:
    icp: {uses: basis_set, basis: icp, smooth: 8, profile: true}
    ica: {uses: basis_set, basis: ica, order: 464, smooth: 8}
    bisquare: {uses: basis_set}
    structures: {uses: basis_set, basis: atlas}
    bands: {uses: basis_set, basis: atlas, atlas: bands}
    voxels: {ard: false}
    voxels_ard: {uses: voxels, shuffle: false}

# The analysis of a real cohort: read, fit, validate, score, report. With no tables here, the
# target `cohort` runs the example workflow/cohorts/nimh_cz.yaml. See docs/cohort.md.
cohort:
  tables: []
  read: {}          # the reading flags, such as subject, time, regions, covariates and site
  model: extended
  formula: null
  reference: {}     # {group: control}; empty means everyone
  options: {}
  inference: auto
  standardize: true
  validate:
    models: [spatial, longitudinal, independent]   # compared with `model`
    folds: 5
    inference: auto
  report:
    title: null
    subjects: []    # ids that the page must hold, however large the cohort
