$defs:
  count: {type: integer, minimum: 1}
  length: {type: number, exclusiveMinimum: 0}
  sd: {type: number, minimum: 0}
  point: {type: array, items: {type: number}, minItems: 3, maxItems: 3}
  groups: {type: array, items: {type: string}, minItems: 1}
properties:
  design:
    type: object
    additionalProperties: false
    required: [voxel_size, nuclei, networks, elongation, bilateral, bands, atlas_softness, rest,
               scan, reference, lesions, severity_sd, groups, healthy, contrasts]
    properties:
      voxel_size: {$ref: "#/$defs/length"}
      nuclei:
        type: object
        minProperties: 1
        additionalProperties:
          type: object
          additionalProperties: false
          required: [centre, radii]
          properties:
            centre: {$ref: "#/$defs/point"}
            radii: {type: array, items: {$ref: "#/$defs/length"}, minItems: 3, maxItems: 3}
      networks:
        type: array
        minItems: 1
        items:
          type: object
          additionalProperties: false
          required: [count, width]
          properties:
            count: {$ref: "#/$defs/count"}
            width: {$ref: "#/$defs/length"}
      elongation: {$ref: "#/$defs/sd"}
      bilateral: {type: number, minimum: 0, maximum: 1}
      bands: {$ref: "#/$defs/count"}
      atlas_softness: {$ref: "#/$defs/length"}
      rest:
        type: object
        additionalProperties: false
        required: [series, volumes, common_sd, noise_sd, fwhm]
        properties:
          series: {$ref: "#/$defs/count"}
          volumes: {type: integer, minimum: 3}
          common_sd: {$ref: "#/$defs/sd"}
          fwhm: {$ref: "#/$defs/sd"}
          noise_sd: {$ref: "#/$defs/sd"}
      scan:
        type: object
        additionalProperties: false
        required: [fwhm, network_sd, subject_sd, loading_sd, field_sd, noise_sd]
        properties:
          fwhm: {$ref: "#/$defs/sd"}
          network_sd: {$ref: "#/$defs/sd"}
          subject_sd: {$ref: "#/$defs/sd"}
          loading_sd: {$ref: "#/$defs/sd"}
          field_sd: {$ref: "#/$defs/sd"}
          noise_sd: {$ref: "#/$defs/sd"}
      reference: {type: integer, minimum: 2}
      lesions:
        type: object
        additionalProperties:
          type: object
          additionalProperties: false
          required: [centre, width]
          properties:
            centre: {$ref: "#/$defs/point"}
            width: {$ref: "#/$defs/length"}
      severity_sd: {$ref: "#/$defs/sd"}
      groups:
        type: object
        propertyNames: {minLength: 1}
        additionalProperties:
          type: object
          additionalProperties: false
          required: [subjects]
          properties:
            subjects: {$ref: "#/$defs/count"}
            lesions: {type: object, additionalProperties: {type: number}}
      healthy: {type: string}
      contrasts:
        type: object
        minProperties: 1
        additionalProperties:
          type: object
          additionalProperties: false
          required: [negative, positive]
          properties:
            negative: {$ref: "#/$defs/groups"}
            positive: {$ref: "#/$defs/groups"}
  settings:
    type: object
    additionalProperties: false
    required: [basis, atlas, radii, order, ica_iterations, smooth, keep, iterations, chains, warmup,
               draws, constant, ranking, engines, orders, fractions, splits, profile, folds, ard, shuffle]
    properties:
      basis: {type: string, enum: [bisquare, atlas, ica, icp, networks]}
      atlas: {type: string, enum: [structures, bands]}
      radii: {type: array, items: {$ref: "#/$defs/length"}}
      order: {type: integer, minimum: 2}
      ica_iterations: {$ref: "#/$defs/count"}
      smooth: {$ref: "#/$defs/sd"}
      constant: {type: boolean}
      ranking: {type: string, enum: [relevance, forward]}
      hyperprior: {type: boolean}
      engines: {type: array, items: {type: string, enum: [empirical, gibbs]}, uniqueItems: true}
      keep: {type: integer, minimum: 0}
      iterations: {$ref: "#/$defs/count"}
      chains: {type: integer, minimum: 2}
      warmup: {type: integer, minimum: 0}
      draws: {type: integer, minimum: 10}
      orders: {type: array, items: {$ref: "#/$defs/count"}, minItems: 1}
      fractions: {type: array, items: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}}
      splits: {$ref: "#/$defs/count"}
      profile: {type: boolean}
      folds: {type: integer, minimum: 2}
      ard: {type: boolean}
      shuffle: {type: boolean}
