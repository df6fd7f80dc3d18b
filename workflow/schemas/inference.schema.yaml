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
  goodness_of_fit:
    type: object
    default: {}
    additionalProperties: false
    properties:
      toys: {type: integer, minimum: 199, maximum: 20000, default: 999}
  directions:
    description: "It maps each direction's name to its components, as {POI: number}."
    type: object
    default: {}
    propertyNames: {$ref: "config.schema.yaml#/$defs/name"}
    additionalProperties: {type: object, minProperties: 1, additionalProperties: {type: number}}
  energy_cuts:
    description: It maps a feature to the upper cuts on it.
    type: object
    default: {}
    propertyNames: {$ref: "config.schema.yaml#/$defs/name"}
    additionalProperties: {type: array, minItems: 1, maxItems: 30, uniqueItems: true, items: {type: number}}
  texts:
    type: object
    default: {}
    additionalProperties: {type: string, minLength: 1, maxLength: 200}
  figures:
    type: object
    default: {}
    additionalProperties: false
    properties:
      title: {type: string, maxLength: 200, default: ""}
      energy: {type: number, exclusiveMinimum: 0}
      luminosity: {type: number, exclusiveMinimum: 0}
      labels: {$ref: "#/$defs/texts"}
      units: {$ref: "#/$defs/texts"}
      separate: {type: array, default: [], items: {type: string}}
