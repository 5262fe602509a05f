# The top level of config.yaml. Every other file here but study.yaml describes the section that
# has its name.
type: object
additionalProperties: false
required: [seed, outdir]
properties:
  seed: {type: integer, minimum: 0}
  outdir:
    type: string
    pattern: "^[^-{}][^{}]*$"
    description: Name a folder that has no braces and does not start with a hyphen.
  replicates: {type: [integer, "null"], minimum: 1}
