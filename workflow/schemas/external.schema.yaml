$schema: https://json-schema.org/draft/2020-12/schema
description: Work with Combine and pyhf.
$defs:
  external:
    description: "[Imported models](../docs/other-tools.md#import), by name."
    type: object
    default: {}
    maxProperties: 100
    propertyNames: {$ref: "config.schema.yaml#/$defs/name"}
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        datacard: {description: A Combine datacard., $ref: "config.schema.yaml#/$defs/path"}
        workspace: {description: Or a pyhf workspace., $ref: "config.schema.yaml#/$defs/path"}
        rename:
          description: "It maps the file's parameters to yours, as `{r: mu}`."
          type: object
          default: {}
          additionalProperties: {type: string, minLength: 1}
        fixed:
          description: Values to hold, by the file's names.
          type: object
          default: {}
          additionalProperties: {type: number}
        mass: {description: "A card's `$MASS`, by default 125.", type: number, exclusiveMinimum: 0}
        measurement: {description: "A workspace's measurement, by default its first.", type: string}
  learned_bins:
    description: The [bins of the exports](../docs/other-tools.md#learned-bins).
    type: object
    default: {}
    additionalProperties: false
    properties:
      most: {description: Their largest number., type: integer, minimum: 1, maximum: 2000, default: 100}
      effective_events:
        description: The least simulated background in each.
        type: number
        minimum: 10
        default: 25
      synchronise:
        description: Whether the report [compares the tools](../docs/other-tools.md#synchronising).
        type: boolean
        default: false
  twin:
    description: Each feature's bin edges, or `learned`, for a binned likelihood to compare with.
    patternErrorMessage: Write `learned`, or each feature's bin edges.
    $ref: "config.schema.yaml#/$defs/bins"
    type: [object, string]
    pattern: '^learned$'
