$defs:
  positive: {type: number, exclusiveMinimum: 0}
  positives: {type: array, minItems: 3, maxItems: 3, items: {$ref: "#/$defs/positive"}}
  smoothness: {type: number, enum: [0.5, 1.5, 2.5]}
  iterations: {type: integer, minimum: 10}
  level:
    type: object
    additionalProperties: false
    required: [sd, lengthscale, correlation]
    properties:
      sd: {$ref: "#/$defs/positives"}
      lengthscale: {$ref: "#/$defs/positives"}
      correlation:
        type: array
        minItems: 3
        maxItems: 3
        items: {type: number, exclusiveMinimum: -1, exclusiveMaximum: 1}
properties:
  design:
    type: object
    additionalProperties: false
    required: [subjects, grid, visits, interval, missing, held_out, smoothness, mean, population,
               subject, visit]
    atMost: {visits.fewest: visits.mean, visits.mean: visits.most}
    properties:
      subjects: {type: integer, minimum: 2}
      grid: {type: integer, minimum: 2, maximum: 20}
      visits:
        type: object
        additionalProperties: false
        required: [fewest, most, mean]
        properties:
          fewest: {type: integer, minimum: 4}
          most: {type: integer, minimum: 4}
          mean: {type: number, minimum: 4}
      interval: {type: array, minItems: 2, maxItems: 2, ascending: true,
                 items: {$ref: "#/$defs/positive"}}
      missing: {type: number, minimum: 0, exclusiveMaximum: 1}
      held_out: {type: integer, minimum: 0}
      smoothness: {$ref: "#/$defs/smoothness"}
      mean: {type: array, minItems: 3, maxItems: 3, items: {type: number}}
      population: {$ref: "#/$defs/level"}
      subject: {$ref: "#/$defs/level"}
      visit:
        type: object
        additionalProperties: false
        required: [sd, lengthscale]
        properties:
          sd: {$ref: "#/$defs/positive"}
          lengthscale: {$ref: "#/$defs/positive"}
  settings:
    type: object
    additionalProperties: false
    required: [smoothness, priors, population_noise, subject_noise, visit_effects, chains, warmup,
               draws, comparison_draws, car_thin]
    properties:
      smoothness: {$ref: "#/$defs/smoothness"}
      priors: {type: string, enum: [paper, scaled]}
      population_noise: {type: boolean}
      subject_noise: {type: boolean}
      visit_effects: {type: boolean}
      chains: {type: integer, minimum: 1}
      warmup: {$ref: "#/$defs/iterations"}
      draws: {$ref: "#/$defs/iterations"}
      comparison_draws: {type: integer, minimum: 30}
      car_thin: {type: integer, minimum: 1}
