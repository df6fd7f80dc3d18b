$schema: https://json-schema.org/draft/2020-12/schema
description: Work with Combine and pyhf. docs/other-tools.md explains every key.
$defs:
  external:
    description: It maps a name to another tool's model.
    type: object
    default: {}
    maxProperties: 100
    propertyNames: {$ref: "config.schema.yaml#/$defs/name"}
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        datacard: {$ref: "config.schema.yaml#/$defs/path"}
        workspace: {$ref: "config.schema.yaml#/$defs/path"}
        rename: {type: object, default: {}, additionalProperties: {type: string, minLength: 1}}
        fixed: {type: object, default: {}, additionalProperties: {type: number}}
        mass: {type: number, exclusiveMinimum: 0}
        measurement: {type: string}
  learned_bins:
    type: object
    default: {}
    additionalProperties: false
    properties:
      most: {type: integer, minimum: 1, maximum: 2000, default: 100}
      effective_events: {type: number, minimum: 10, default: 25}
      synchronise: {type: boolean, default: false}
  twin:
    description: Write `learned`, or each feature's bin edges.
    $ref: "config.schema.yaml#/$defs/bins"
    type: [object, string]
    pattern: '^learned$'
