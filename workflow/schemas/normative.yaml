$defs:
  positive: {type: number, exclusiveMinimum: 0}
  sd: {type: number, minimum: 0}
  probability: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
  rho: {type: number, exclusiveMinimum: -1, exclusiveMaximum: 1}
  group: {type: integer, minimum: 3}
  positive_pair: {type: array, minItems: 2, maxItems: 2, items: {$ref: "#/$defs/positive"}}
  range: {type: array, ascending: true, minItems: 2, maxItems: 2, items: {$ref: "#/$defs/positive"}}
  mean_and_sd:
    type: array
    minItems: 2
    maxItems: 2
    prefixItems: [{type: number}, {$ref: "#/$defs/sd"}]
properties:
  design:
    type: object
    additionalProperties: false
    required: [subjects, regions, visits, baseline_age, gap, coefficients, sigma, sigma_b, tau_u,
      rho, noise_spread, visit_effect, dropout, patterns, magnitudes, pattern, magnitude, formula,
      graph]
    # A model or a table brings its own regions, ages and covariates, as a generator may.
    if: {anyOf: [{required: [model]}, {required: [table]}]}
    else:
      properties: {baseline_age: {type: array}, formula: {type: string}}
      if: {required: [generator]}
      else:
        atMost: {patterns.localized: regions, patterns.diffuse: regions}
        properties: {formula: {$ref: "published.yaml#/properties/design/properties/formula"}}
    properties:
      generator: {$ref: "study.yaml#/$defs/function"}
      model: {type: string, minLength: 1}
      table: {type: [string, array], minLength: 1, minItems: 1, items: {type: string}}
      read: {$ref: "cohort.yaml#/properties/read"}
      reference: {$ref: "cohort.yaml#/properties/reference"}
      subjects:
        type: object
        additionalProperties: false
        required: [reference, abnormal, held_out]
        properties:
          reference: {$ref: "#/$defs/group"}
          abnormal: {$ref: "#/$defs/group"}
          held_out: {$ref: "#/$defs/group"}
      regions: {type: integer, minimum: 2}
      visits:
        type: [array, integer]
        minimum: 1
        ascending: true
        minItems: 2
        maxItems: 2
        items: {type: integer, minimum: 1}
      baseline_age: {$ref: "#/$defs/range", type: [array, "null"]}
      gap: {$ref: "#/$defs/range"}
      coefficients:
        type: object
        additionalProperties: false
        required: [intercept, age, sex, age_squared]
        properties:
          intercept: {$ref: "#/$defs/mean_and_sd"}
          age: {$ref: "#/$defs/mean_and_sd"}
          sex: {$ref: "#/$defs/mean_and_sd"}
          age_squared: {$ref: "#/$defs/mean_and_sd"}
      sigma: {$ref: "#/$defs/positive"}
      sigma_b: {$ref: "#/$defs/sd"}
      tau_u: {$ref: "#/$defs/positive"}
      rho: {$ref: "#/$defs/rho"}
      noise_spread: {$ref: "#/$defs/sd"}
      visit_effect:
        type: [object, "null"]
        additionalProperties: false
        required: [sigma_v, tau_v, rho_v]
        properties:
          sigma_v: {$ref: "#/$defs/sd"}
          tau_v: {$ref: "#/$defs/sd"}
          rho_v: {$ref: "#/$defs/rho"}
      homologue_share: {type: number, minimum: 0, maximum: 1}
      drift: {$ref: "#/$defs/sd"}
      skew: {type: number, minimum: -2, maximum: 2}
      spread_growth: {type: number, exclusiveMinimum: -1}
      dropout:
        type: [object, "null"]
        additionalProperties: false
        required: [intercept, age, burden]
        properties:
          intercept: {type: number}
          age: {type: number}
          burden: {type: number}
      patterns:
        type: object
        additionalProperties: false
        required: [localized, diffuse]
        properties:
          localized: {type: integer, minimum: 1}
          diffuse: {type: integer, minimum: 1}
      magnitudes:
        type: object
        additionalProperties: false
        required: [mild, severe]
        properties:
          mild: {type: number, not: {const: 0}}
          severe: {type: number, not: {const: 0}}
      pattern: {type: string, enum: [localized, diffuse]}
      magnitude: {type: string, enum: [mild, severe]}
      lesion_unit: {type: string, enum: [data, sd]}
      formula: {type: [string, "null"]}
      graph: {type: string, enum: [chain, shuffled]}
  settings:
    type: object
    additionalProperties: false
    required: [coefficient_sd, scale_prior, scale, rho, rho_beta, inference, proposals, points, chains,
      warmup, draws, target_accept, patches, null_draws, alpha, flag_probability]
    properties:
      coefficient_sd: {$ref: "#/$defs/positive"}
      scale_prior: {type: string, enum: [half_cauchy, half_normal]}
      scale: {$ref: "#/$defs/positive"}
      rho: {type: [number, "null"], exclusiveMinimum: -1, exclusiveMaximum: 1}
      rho_beta: {$ref: "#/$defs/positive_pair"}
      inference: {type: string, enum: [auto, nuts]}
      proposals: {type: integer, minimum: 32}
      points: {type: integer, minimum: 1}
      chains: {type: integer, minimum: 2}
      warmup: {type: integer, minimum: 20}
      draws: {type: integer, minimum: 20}
      target_accept: {$ref: "#/$defs/probability"}
      patches: {type: boolean}
      null_draws: {type: integer, minimum: 0}
      alpha: {$ref: "#/$defs/probability"}
      flag_probability: {$ref: "#/$defs/probability"}
      margins: {type: string, enum: [flexible, gaussian]}
      outliers: {type: string, enum: [set_aside, keep]}
      shape_checks: {type: boolean}
