properties:
  design: {$ref: "normative.yaml#/properties/design"}
  settings: {$ref: "normative.yaml#/properties/settings"}
  wanted_power: {$ref: "normative.yaml#/$defs/probability"}
