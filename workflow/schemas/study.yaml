# What the section of every study holds. The study's own schema describes `design` and `settings`,
# and each scenario's design and each method's settings are checked against those once merged.
type: object
additionalProperties: false
required: [replicates, batch_size, baseline, design, scenarios, settings, methods]
$defs:
  name:
    type: string
    lowerCase: true
    pattern: "^[a-z0-9][a-z0-9_.-]*$"
    description: A name has letters, digits, '_', '.' and '-' only, since it names a file.
  size: {type: integer, minimum: 1}
  cap: {type: integer, minimum: 0}
properties:
  replicates: {$ref: "#/$defs/size"}
  batch_size: {$ref: "#/$defs/size"}
  baseline: {$ref: "#/$defs/name"}
  design: {type: object}
  settings: {type: object}
  scenarios:
    type: object
    minProperties: 1
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        replicates: {$ref: "#/$defs/cap"}
        batch_size: {$ref: "#/$defs/size"}
        methods: {type: array, uniqueItems: true, items: {$ref: "#/$defs/name"}}
  methods:
    type: object
    minProperties: 1
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        replicates: {$ref: "#/$defs/cap"}
        batch_size: {$ref: "#/$defs/size"}
        uses: {$ref: "#/$defs/name"}
