# Every number of every study. A misspelt key or an impossible value stops the run, by name.
# Override a value with `--config seed=2`, or several with `--configfile FILE`.
seed: 2026
outdir: results
replicates: null  # a number here replaces every study's own

# The simulation of Korley (2026), as the paper's text describes it: docs/study.md.
normative:
  replicates: 1000
  batch_size: 1000  # a job takes a second to start, and 10 to 40 ms a replicate
  baseline: spatial  # differences.csv pairs every other method with this one
  precision: {map_mse: 0.002, z_population_var: 0.005}  # the Monte Carlo errors that are wanted
  design: &normative_design
    subjects: {reference: 90, abnormal: 30, held_out: 60}
    regions: 20  # on a chain
    visits: [3, 3]  # fewest, most
    baseline_age: [60, 85]  # uniform, as is the gap between visits
    gap: [0.8, 2.0]
    coefficients:  # mean and SD over regions
      intercept: [5, 0.5]
      age: [-0.03, 0.01]
      sex: [0.15, 0.05]
      age_squared: [0, 0]
    sigma: 0.6
    sigma_b: 0.5
    tau_u: 0.8
    rho: 0.5
    noise_spread: 0  # SD of the log of each region's noise scale
    visit_effect: null  # or sigma_v, tau_v and rho_v
    dropout: null  # or the log odds' intercept and slopes
    patterns: {localized: 3, diffuse: 6}  # regions shifted
    magnitudes: {mild: 0.8, severe: 1.6}
    pattern: localized  # with magnitude, the lesion behind map_mse_abnormal
    magnitude: mild
    formula: age + sex  # the mean that the methods fit
    graph: chain  # the graph that they are given; or shuffled
  scenarios:
    no_spatial: {rho: 0}
    moderate_spatial: {rho: 0.4}
    strong_spatial: {rho: 0.8}
    variable_visits: {visits: [2, 5]}
    missing_followup:
      visits: [3, 5]
      dropout: {intercept: -2, age: 0.25, burden: 0.8}
    nonlinear_mean:
      coefficients: {age_squared: [1.5e-4, 5.0e-5]}
      pattern: diffuse
      formula: cr(age, df=3) + sex
  settings: &normative_settings
    coefficient_sd: 10
    scale_prior: half_cauchy  # or half_normal
    scale: 2.5
    rho: null  # a number fixes it
    rho_beta: [1, 1]  # the shapes of a Beta prior over rho's admissible interval
    inference: auto
    proposals: 128  # importance draws a round
    points: 4  # posterior points that scores average over
    chains: 4  # NUTS, where it runs
    warmup: 150
    draws: 500
    target_accept: 0.85
    patches: true  # whether to compute p_abnormal and p_value
    null_draws: 0  # simulated subjects behind p_value; 0 leaves it out
    alpha: 0.05  # a subject is flagged at this p_value
    flag_probability: 0.5  # and a region at this p_abnormal
  methods:
    independent: {proposals: 32, points: 2, patches: false}  # one parameter
    longitudinal: {proposals: 32, points: 2, patches: false}  # two
    regionwise: {patches: false}
    spatial: {null_draws: 499}
    oracle: {}
    agreement: {replicates: 3}  # spatial, by both engines

# The same study where its assumptions fail. Not in the default target: `snakemake sensitivity`.
sensitivity:
  replicates: 200
  batch_size: 200
  baseline: spatial
  design: *normative_design
  scenarios:
    as_assumed: {}
    strong_curve:  # least at age 75, and fitted as a line
      coefficients: {intercept: [59, 0.5], age: [-1.5, 0.01], age_squared: [0.01, 5.0e-5]}
    low_noise: {sigma: 0.3}
    high_noise: {sigma: 1.2}
    wrong_graph: {rho: 0.8, graph: shuffled}
    scanner_noise:  # unequal over regions, and partly shared within a visit
      sigma: 0.45
      noise_spread: 0.35
      visit_effect: {sigma_v: 0.2, tau_v: 0.3, rho_v: 0.9}
    skewed: {skew: 0.4}  # lognormal about the mean, with skewness 1.3
    growing_spread: {spread_growth: 1.0}  # the SD doubles from age 60 to 85
    drift: {drift: 0.5, gap: [0.25, 4.0]}  # each region wanders by this SD in a year
    not_car: {homologue_share: 0.8}  # most of the map is shared with one distant region
  settings: {<<: *normative_settings, shape_checks: true}
  methods:
    independent: {proposals: 32, points: 2, patches: false}
    longitudinal: {proposals: 32, points: 2, patches: false}
    regionwise: {patches: false}
    spatial: {null_draws: 499}
    extended: {null_draws: 499, points: 16}
    oracle: {}

# How many controls and visits a lesion needs, given a model of a pilot cohort: docs/planner.md.
planner:
  replicates: 25
  batch_size: 25
  baseline: extended
  wanted_power: 0.8
  precision: {power: 0.02, auroc: 0.01}
  design:
    <<: *normative_design  # of which a model takes only the keys below
    model: pilot.nc  # as `normfield fit` wrote it
    formula: null  # the model's own
    baseline_age: null  # the model's own range
    subjects: {reference: 100, abnormal: 30, held_out: 60}
    visits: 1
    gap: [0.8, 2.0]
    dropout: null
    patterns: {localized: 3, diffuse: 6}  # connected regions, and scattered ones
    magnitudes: {mild: -1, severe: -2}  # in population SDs
  scenarios:
    plan:
      grid: {subjects.reference: [25, 50, 100, 200], visits: [1, 2, 3]}
      same_seeds: true  # every design meets the same lesions
  settings: *normative_settings
  methods:
    extended: {null_draws: 499, points: 16}

# The procedure of the paper's archived code, which gives its printed Tables 1 and 2.
published:
  replicates: 1000
  batch_size: 1000
  baseline: spatial
  design:
    subjects: 120
    regions: 20  # on a chain
    visits: [3, 3]  # fewest and most
    baseline_age: [60, 85]
    gap: [0.8, 2.0]  # years between visits
    sigma: 0.6
    sigma_b: 0.5
    tau_u: 0.8
    rho: 0.5  # the fit is given it
    coefficients:  # mean and SD over regions
      intercept: [5.0, 0.5]
      age: [-0.03, 0.01]
      sex: [0.15, 0.05]
      age_squared: [0, 0]
    formula: age + sex
    abnormal_share: 0.25
    shift: 0.8
    pattern: localized
    pattern_size: {localized: 3, diffuse: 6}
    dropout: null
  scenarios:
    no_spatial: {rho: 0.0}
    moderate_spatial: {rho: 0.4}
    strong_spatial: {rho: 0.8}
    variable_visits: {visits: [2, 5]}
    missing_followup:
      visits: [3, 5]
      dropout: {intercept: -2.0, age: 0.25, burden: 0.8}  # log odds; burden is the mean of |u|
    nonlinear_mean:
      coefficients: {age_squared: [1.5e-4, 5.0e-5]}
      formula: age + I(age**2) + sex
      pattern: diffuse
  settings:
    defects:  # those that are on in summary.csv
      mixed_means: true
      reordered_truth: true
      standardised_map: true
    coefficient_sd: 1.0  # priors of spatial, on the outcome standardised as a whole
    scale: 0.5  # half-normal
  methods:
    independent: {}
    longitudinal: {}
    spatial: {}
  # How far from the print a regenerated figure may lie and still be said to match it.
  tolerance: {bias: 0.006, mse: 0.035, map_mse: 0.02, z_mean: 0.006, z_var: 0.012, tail: 0.006}

# Su et al. (2024), Tables 1 to 3. Thickness is in micrometres and time in years; the longest
# distance is 1. Triples are for intercept, slope and log noise SD, and correlations for the pairs
# 12, 13, 23. The subjects are drawn once; a replicate redraws visit effects and noise.
shreve:
  replicates: 100
  batch_size: 10
  baseline: shreve
  design:
    subjects: 50
    grid: 5  # locations along a side
    visits: {fewest: 4, most: 10, mean: 7.3}  # the paper's cohort; the binomial shape is ours
    interval: [0.4, 0.6]  # between visits, uniform (ours)
    missing: 0  # the share of cells lost at random
    held_out: 0  # cells of each last visit to predict; 0 makes Table 1, more makes Tables 2 and 3
    smoothness: 0.5
    mean: [70.48, -0.26, 0.25]  # Table 3, as are `subject` and `visit`
    # The authors' starting values. The correlations are ours.
    population: {sd: [13.7, 0.31, 0.36], lengthscale: [0.50, 0.38, 0.66], correlation: [0, 0, 0]}
    subject: {sd: [16.21, 0.94, 0.45], lengthscale: [0.77, 0.59, 0.27],
              correlation: [-0.15, 0.15, -0.24]}
    visit: {sd: 1.42, lengthscale: 0.50}
  scenarios:
    simulation: {}
    cohort: {subjects: 111, grid: 6, missing: 0.005, held_out: 7, replicates: 8, batch_size: 1}
  settings:
    smoothness: 0.5
    priors: paper
    population_noise: true
    subject_noise: true
    visit_effects: true
    chains: 1
    warmup: 50
    draws: 100  # each gives the lines' exact conditional distribution, so few are needed
    comparison_draws: 300  # for WAIC, LOO and Table 3
    car_thin: 5  # Gibbs steps for each of the CAR model's draws
  methods:  # a drops the population's noise field, b the subjects', and shre the visit effects
    shreve: {}
    shreve-a: {uses: shreve, population_noise: false}
    shreve-b: {uses: shreve, subject_noise: false}
    shreve-ab: {uses: shreve, population_noise: false, subject_noise: false}
    shre: {uses: shreve, visit_effects: false}
    shre-a: {uses: shreve, visit_effects: false, population_noise: false}
    shre-b: {uses: shreve, visit_effects: false, subject_noise: false}
    shre-ab: {uses: shreve, visit_effects: false, population_noise: false, subject_noise: false}
    car: {}
    slr: {}

# Hyun et al. (2016), Studies I and II: forecast each test subject's last image. Times are months.
# The paper took its mean, partition and local covariance from restricted data: those are ours.
stgp:
  replicates: 30
  batch_size: 15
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
    block: 32
    reml_blocks: 16
    folds: 5
    calibration: full
    true_clusters: false
  methods:
    mean: {components: 0, covariance: independent}
    fpca: {covariance: independent}
    stgp: {}
    true_clusters: {uses: stgp, true_clusters: true}  # given the generator's partition

# Huertas et al. 2017, on simulated scans. The generator's numbers are ours; lengths are in mm.
basis:
  replicates: 8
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
    rest: {series: 10, volumes: 200, common_sd: 1, noise_sd: 1, fwhm: 4}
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
    # These three are the paper's choices. `normfield fit` defaults to true, forward and true.
    constant: false
    ranking: relevance
    hyperprior: false
    keep: 50
    iterations: 5000  # the most, for empirical Bayes
    engines: [empirical, gibbs]  # for held-out voxels
    chains: 2  # the paper has one, of 200 + 1,000 draws
    warmup: 100
    draws: 200
    orders: [1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 50, 75, 100, 200, 1000]
    fractions: [0.1, 0.2, 0.5]
    splits: 2  # in each replicate; the paper has 10 of its one data set
    profile: false  # every function's relevance under both engines (Figure 6)
    folds: 10
    ard: true
    shuffle: true  # classify shuffled labels too
  methods:
    icp: {uses: basis_set, basis: icp, smooth: 8, profile: true}
    ica: {uses: basis_set, basis: ica, order: 464, smooth: 8, ica_iterations: 50}
    bisquare: {uses: basis_set}
    structures: {uses: basis_set, basis: atlas}
    bands: {uses: basis_set, basis: atlas, atlas: bands}
    voxels: {ard: false}
    voxels_ard: {uses: voxels, shuffle: false}
    # Not in the paper: the generator's own networks, which no parcellation could improve on,
    networks: {uses: basis_set, basis: networks, smooth: 8, engines: [empirical], shuffle: false}
    # and three bases under the defaults of `normfield fit`.
    icp_forward: {uses: basis_set, basis: icp, smooth: 8, constant: true, ranking: forward,
                  hyperprior: true, engines: [empirical], shuffle: false}
    bisquare_forward: {uses: basis_set, constant: true, ranking: forward, hyperprior: true,
                       engines: [empirical], shuffle: false}
    networks_forward: {uses: basis_set, basis: networks, smooth: 8, constant: true,
                       ranking: forward, hyperprior: true, engines: [empirical], shuffle: false}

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
    models: null    # to compare with `model`; null means the simpler ones that suit the data
    folds: 5
    inference: auto
  report:
    title: null
    subjects: []    # ids that the page must hold, however large the cohort
