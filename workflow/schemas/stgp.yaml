$defs:
  number: {type: number}
  positive: {type: number, exclusiveMinimum: 0}
  amount: {type: number, minimum: 0}
  share: {type: number, minimum: 0, maximum: 1}
  exponent: {type: number, exclusiveMinimum: 0, maximum: 1}
  positives: {type: array, minItems: 1, items: {$ref: "#/$defs/positive"}}
properties:
  design:
    type: object
    additionalProperties: false
    required: [shape, subjects, train, times, jitter, miss_one, formula, male, age, mean,
               eigenfunctions, noise_sd, covariance, gneiting, autoregressive]
    atMost: {train: subjects}
    properties:
      shape: {type: array, minItems: 1, maxItems: 3, items: {type: integer, minimum: 2}}
      subjects: {type: integer, minimum: 5}
      train: {type: integer, minimum: 4}
      times: {type: array, minItems: 3, uniqueItems: true, items: {type: number}}
      jitter: {$ref: "#/$defs/amount"}
      miss_one: {$ref: "#/$defs/share"}
      formula: {type: string}
      male: {$ref: "#/$defs/share"}
      age:
        type: object
        additionalProperties: false
        required: [mean, sd, rate]
        properties:
          mean: {$ref: "#/$defs/number"}
          sd: {$ref: "#/$defs/amount"}
          rate: {$ref: "#/$defs/amount"}
      mean:
        type: object
        additionalProperties: false
        required: [level, male, groups, age, age_centre, age_scale, ripple, length]
        properties:
          level: {$ref: "#/$defs/number"}
          male: {$ref: "#/$defs/number"}
          groups: {type: array, minItems: 1, items: {type: number}}
          age: {$ref: "#/$defs/number"}
          age_centre: {$ref: "#/$defs/number"}
          age_scale: {$ref: "#/$defs/positive"}
          ripple: {$ref: "#/$defs/amount"}
          length: {$ref: "#/$defs/positive"}
      eigenfunctions:
        type: array
        minItems: 1
        items:
          type: object
          additionalProperties: false
          required: [sd, wave, offset, direction, length, half_period]
          properties:
            sd: {$ref: "#/$defs/positive"}
            wave: {type: string, enum: [sin, cos, line]}
            offset: {$ref: "#/$defs/number"}
            direction: {type: array, minItems: 1, maxItems: 3, items: {type: number}}
            length: {$ref: "#/$defs/positive"}
            half_period: {$ref: "#/$defs/positive"}
      noise_sd: {$ref: "#/$defs/positives"}
      covariance: {type: string, enum: [gneiting, autoregressive]}
      gneiting:
        type: object
        additionalProperties: false
        required: [nugget, time_range, alpha, space_range, gamma, beta]
        properties:
          nugget: {$ref: "#/$defs/exponent"}
          time_range: {$ref: "#/$defs/positive"}
          alpha: {$ref: "#/$defs/exponent"}
          space_range: {$ref: "#/$defs/positive"}
          gamma: {$ref: "#/$defs/exponent"}
          beta: {$ref: "#/$defs/share"}
      autoregressive:
        type: object
        additionalProperties: false
        required: [nugget, time_range, lasting, rho]
        properties:
          nugget: {$ref: "#/$defs/share"}
          time_range: {$ref: "#/$defs/positive"}
          lasting: {$ref: "#/$defs/share"}
          rho: {type: number, minimum: 0, exclusiveMaximum: 1}
  settings:
    type: object
    additionalProperties: false
    required: [smooth, knots, curves, clock, bandwidths, time_bandwidths, degree, grid_points,
               components, explained, max_components, clusters, max_clusters, penalties,
               covariance, block, reml_blocks, folds]
    properties:
      smooth: {type: [string, "null"]}
      knots: {type: integer, minimum: 0}
      curves: {type: string, enum: [auto, dense, sparse]}
      clock: {type: string, enum: [auto, absolute, elapsed]}
      bandwidths: {type: array, minItems: 1, items: {type: number, exclusiveMinimum: 1}}
      time_bandwidths: {$ref: "#/$defs/positives"}
      degree: {type: integer, minimum: 0}
      grid_points: {type: integer, minimum: 2}
      components: {type: [integer, "null"], minimum: 0}
      explained: {$ref: "#/$defs/exponent"}
      max_components: {type: integer, minimum: 1}
      clusters: {type: [integer, "null"], minimum: 1}
      max_clusters: {type: integer, minimum: 1}
      penalties: {type: array, minItems: 1, items: {$ref: "#/$defs/amount"}}
      covariance: {type: string, enum: [generating, gneiting, autoregressive, independent]}
      block: {type: integer, minimum: 2, maximum: 1024}
      reml_blocks: {type: integer, minimum: 1}
      folds: {type: integer, minimum: 1}
      calibration: {type: string, enum: [full, scale]}
      true_clusters: {type: boolean}
