properties:
  design: {$ref: "normative.yaml#/properties/design"}
  settings: {$ref: "normative.yaml#/properties/settings"}
