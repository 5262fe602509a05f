$defs:
  replicates: {type: array, items: {type: integer}}
properties:
  design:
    type: object
    additionalProperties: false
    required: [centre, sd, n]
    properties:
      centre: {type: number}
      sd: {type: number, exclusiveMinimum: 0}
      n: {type: integer, minimum: 1}
  settings:
    type: object
    additionalProperties: false
    required: [trim, pause, raise_at, nan_at]
    properties:
      trim: {type: integer, minimum: 0}
      pause: {type: number, minimum: 0}
      raise_at: {$ref: "#/$defs/replicates"}
      nan_at: {$ref: "#/$defs/replicates"}
