$schema: https://json-schema.org/draft/2020-12/schema
description: What is done with the likelihood.
$defs:
  pois:
    description: It names one or two of the POIs.
    $ref: "config.schema.yaml#/$defs/names"
    maxItems: 2
  other_pois: {enum: [profiled, fixed], default: profiled}
  batches: {type: integer, minimum: 1, maximum: 1000, default: 1}
  scans:
    type: object
    default: {}
    propertyNames: {$ref: "config.schema.yaml#/$defs/name"}
    additionalProperties:
      type: object
      additionalProperties: false
      required: [pois]
      properties:
        pois: {$ref: "#/$defs/pois"}
        other_pois: {$ref: "#/$defs/other_pois"}
        curves:
          type: array
          minItems: 1
          uniqueItems: true
          default: [profiled]
          items: {enum: [profiled, frozen, binned, replicas]}
        points: {type: integer, minimum: 5, maximum: 501, default: 21}
        ranges:
          type: object
          default: {}
          additionalProperties: {type: array, minItems: 2, maxItems: 2, items: {type: number}}
        batches: {$ref: "#/$defs/batches"}
  toys:
    type: object
    default: {}
    propertyNames: {$ref: "config.schema.yaml#/$defs/name"}
    additionalProperties:
      type: object
      additionalProperties: false
      required: [pois]
      properties:
        pois: {$ref: "#/$defs/pois"}
        other_pois: {$ref: "#/$defs/other_pois"}
        points:
          type: array
          minItems: 1
          uniqueItems: true
          items: {type: array, items: {type: number}}
        toys: {type: integer, minimum: 20, maximum: 1000000, default: 500}
        source: {enum: [model, generator], default: model}
        batches: {$ref: "#/$defs/batches"}
  validation:
    type: object
    default: {}
    additionalProperties: false
    properties:
      max_events: {type: integer, minimum: 1000, default: 200000}
      classifier: {$ref: "learner.schema.yaml#/$defs/override"}
      compare:
        type: object
        default: {}
        additionalProperties: {$ref: "learner.schema.yaml#/$defs/override"}
      replicas: {type: integer, minimum: 0, maximum: 1000, default: 0}
