# The section `cohort`. The keys of `read` and `options` are checked when their job starts.
type: object
additionalProperties: false
required: [tables, read, model, formula, reference, options, inference, standardize, validate, report]
properties:
  tables: {type: [array, string], items: {type: string, minLength: 1}}
  download:
    type: object
    additionalProperties: false
    required: [url, sha256]
    properties:
      url:
        type: string
        pattern: "^(https?|file)://[^{}]*[^/{}]$"
        description: Give the https, http or file address of one table.
      sha256:
        type: string
        lowerCase: true
        pattern: "^[0-9a-f]{64}$"
        description: Give the 64 hexadecimal digits that sha256sum prints.
  read:
    type: object
    additionalProperties: {type: [string, array, "null"], items: {type: string}}
  model: {$ref: "#/$defs/model"}
  formula: {type: [string, "null"]}
  reference:
    type: object
    additionalProperties: {type: [string, number, boolean, array]}
  options: {type: object}
  inference: {$ref: "#/$defs/inference"}
  standardize: {type: boolean}
  validate:
    type: object
    additionalProperties: false
    required: [models, folds, inference]
    properties:
      models: {type: [array, "null"], items: {$ref: "#/$defs/model"}}
      folds: {type: integer, minimum: 2}
      inference: {$ref: "#/$defs/inference"}
  report:
    type: object
    additionalProperties: false
    required: [title, subjects]
    properties:
      title: {type: [string, "null"]}
      subjects: {type: [array, string], items: {type: string}}
  oasis3:
    type: object
    additionalProperties: false
    required:
      [freesurfer, clinical, within_days, age_at, exclude_qc, least_visits, families,
       homologue_weight, family_weight, benchmarks, sensitivity]
    properties:
      freesurfer: {type: string, minLength: 1}
      clinical: {type: string, minLength: 1}
      within_days: {type: integer, minimum: 0}
      age_at: {type: string, enum: [scan, clinical]}
      exclude_qc: {type: array, items: {type: string}}
      least_visits: {type: integer, minimum: 1}
      families:
        type: object
        minProperties: 1
        additionalProperties: {type: array, items: {type: string, minLength: 1}}
      homologue_weight: {$ref: "#/$defs/weight"}
      family_weight: {$ref: "#/$defs/weight"}
      benchmarks:
        type: array
        items: {type: string, enum: [independent, longitudinal, spatial, extended]}
      sensitivity:
        type: object
        additionalProperties:
          type: [object, "null"]
          additionalProperties: false
          properties:
            homologue_weight: {$ref: "#/$defs/weight"}
            family_weight: {$ref: "#/$defs/weight"}
            trim: {type: number, minimum: 0, exclusiveMaximum: 1}
            options: {type: object}
$defs:
  model:
    type: string
    enum: [extended, spatial, longitudinal, independent, regionwise, shreve, stgp, basis]
  inference: {type: string, enum: [auto, nuts]}
  weight: {type: number, minimum: 0}
