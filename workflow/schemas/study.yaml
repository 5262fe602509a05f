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
  function:
    type: string
    pattern: '^(.+\.py|\w+(\.\w+)*):\w+$'
    description: Name a function as FILE.py:FUNCTION or package.module:FUNCTION.
  # The entry of a user's own method. Its other keys are its options.
  own_method:
    type: object
    properties:
      replicates: {$ref: "#/$defs/cap"}
      batch_size: {$ref: "#/$defs/size"}
      uses: {$ref: "#/$defs/function"}
      command: {type: array, minItems: 1, items: {type: string}}
      needs: {type: array, items: {type: string}}
    if: {required: [command]}
    then: {properties: {timeout: {type: number, exclusiveMinimum: 0}}}
properties:
  replicates: {$ref: "#/$defs/size"}
  batch_size: {$ref: "#/$defs/size"}
  baseline: {$ref: "#/$defs/name"}
  precision: {type: object, additionalProperties: {type: number, exclusiveMinimum: 0}}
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
        same_seeds: {type: boolean}
        grid: {type: object, minProperties: 1, additionalProperties: {type: array, minItems: 1}}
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
