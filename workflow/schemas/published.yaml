$defs:
  number: {type: number}
  positive: {type: number, exclusiveMinimum: 0}
  sd: {type: number, minimum: 0}
  count: {type: integer, minimum: 1}
  switch: {type: boolean}
  range: {type: array, minItems: 2, maxItems: 2, ascending: true, items: {$ref: "#/$defs/positive"}}
  normal:
    type: array
    minItems: 2
    maxItems: 2
    prefixItems: [{$ref: "#/$defs/number"}, {$ref: "#/$defs/sd"}]
    items: {$ref: "#/$defs/number"}
required: [tolerance]
properties:
  design:
    type: object
    additionalProperties: false
    required: [subjects, regions, visits, baseline_age, gap, sigma, sigma_b, tau_u, rho,
               coefficients, formula, abnormal_share, shift, pattern, pattern_size, dropout]
    atMost: {pattern_size.localized: regions, pattern_size.diffuse: regions}
    properties:
      subjects: {type: integer, minimum: 8}
      regions: {type: integer, minimum: 2}
      visits: {$ref: "#/$defs/range", items: {$ref: "#/$defs/count"}}
      baseline_age: {$ref: "#/$defs/range"}
      gap: {$ref: "#/$defs/range"}
      sigma: {$ref: "#/$defs/positive"}
      sigma_b: {$ref: "#/$defs/sd"}
      tau_u: {$ref: "#/$defs/sd"}
      rho: {type: number, exclusiveMinimum: -1, exclusiveMaximum: 1}
      coefficients:
        type: object
        additionalProperties: false
        required: [intercept, age, sex, age_squared]
        properties:
          intercept: {$ref: "#/$defs/normal"}
          age: {$ref: "#/$defs/normal"}
          sex: {$ref: "#/$defs/normal"}
          age_squared: {$ref: "#/$defs/normal"}
      formula:
        type: string
        pattern: '^((age|sex|bs|cr|poly|I|log|sqrt|C|df|degree)\b|[^A-Za-z_])+$'
        description: A formula may use age and sex, and transforms of them such as cr(age, df=3).
      abnormal_share: {type: number, minimum: 0, exclusiveMaximum: 1}
      shift: {$ref: "#/$defs/number"}
      pattern: {type: string, enum: [localized, diffuse]}
      pattern_size:
        type: object
        additionalProperties: false
        required: [localized, diffuse]
        properties:
          localized: {$ref: "#/$defs/count"}
          diffuse: {$ref: "#/$defs/count"}
      dropout:
        type: [object, "null"]
        additionalProperties: false
        required: [intercept, age, burden]
        properties:
          intercept: {$ref: "#/$defs/number"}
          age: {$ref: "#/$defs/number"}
          burden: {$ref: "#/$defs/number"}
  settings:
    type: object
    additionalProperties: false
    required: [defects, coefficient_sd, scale]
    properties:
      defects:
        type: object
        additionalProperties: false
        required: [mixed_means, reordered_truth, standardised_map]
        properties:
          mixed_means: {$ref: "#/$defs/switch"}
          reordered_truth: {$ref: "#/$defs/switch"}
          standardised_map: {$ref: "#/$defs/switch"}
      coefficient_sd: {$ref: "#/$defs/positive"}
      scale: {$ref: "#/$defs/positive"}
  tolerance:
    type: object
    additionalProperties: false
    required: [bias, mse, map_mse, z_mean, z_var, tail]
    properties:
      bias: {$ref: "#/$defs/positive"}
      mse: {$ref: "#/$defs/positive"}
      map_mse: {$ref: "#/$defs/positive"}
      z_mean: {$ref: "#/$defs/positive"}
      z_var: {$ref: "#/$defs/positive"}
      tail: {$ref: "#/$defs/positive"}
