$schema: https://json-schema.org/draft/2020-12/schema
description: What is done with the likelihood.
$defs:
  pois:
    description: It names one or two of the POIs.
    $ref: "config.schema.yaml#/$defs/names"
    maxItems: 2
  other_pois: {description: Fixed POIs are at the SM., enum: [profiled, fixed], default: profiled}
  batches: {description: The jobs that share the work., type: integer, minimum: 1, maximum: 1000, default: 1}
  scans:
    description: Likelihood scans and contours, by name.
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
          description: "`frozen` holds the nuisances at their best fit."
          type: array
          minItems: 1
          uniqueItems: true
          default: [profiled]
          items: {enum: [profiled, frozen, binned, replicas]}
        points: {description: Per axis., type: integer, minimum: 5, maximum: 501, default: 21}
        ranges:
          description: Each POI's `[low, high]`. Otherwise they are found for you.
          type: object
          default: {}
          additionalProperties: {type: array, minItems: 2, maxItems: 2, items: {type: number}}
        batches: {$ref: "#/$defs/batches"}
  toys:
    description: "[Toy studies](../docs/statistics.md#toys), by name."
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
          description: The values to test. One POI has eight around its interval by default.
          type: array
          minItems: 1
          uniqueItems: true
          items: {type: array, items: {type: number}}
        toys: {description: Per point., type: integer, minimum: 20, maximum: 1000000, default: 500}
        source: {description: Whose SMEFT weights make the toys., enum: [model, generator], default: model}
        batches: {$ref: "#/$defs/batches"}
  validation:
    description: The [checks](../docs/validation.md).
    type: object
    default: {}
    additionalProperties: false
    properties:
      max_events: {description: Per check., type: integer, minimum: 1000, default: 200000}
      classifier: {description: The two-sample test's learner., $ref: "learner.schema.yaml#/$defs/override"}
      compare:
        description: A second learner for a nuisance group, `smeft` or `ratio`.
        type: object
        default: {}
        additionalProperties: {$ref: "learner.schema.yaml#/$defs/override"}
      replicas: {description: Bootstrap replicas., type: integer, minimum: 0, maximum: 1000, default: 0}
  goodness_of_fit:
    description: The [test of the fit](../docs/validation.md#goodness-of-fit).
    type: object
    default: {}
    additionalProperties: false
    properties:
      toys:
        description: The smallest p-value is 1/(toys + 1).
        type: integer
        minimum: 199
        maximum: 20000
        default: 999
  directions:
    description: "Each [direction's](../docs/directions.md#your-own-directions) components, as `{POI: number}`."
    type: object
    default: {}
    propertyNames: {$ref: "config.schema.yaml#/$defs/name"}
    additionalProperties: {type: object, minProperties: 1, additionalProperties: {type: number}}
  energy_cuts:
    description: Each feature's [upper cuts](../docs/directions.md#the-scale-of-new-physics).
    type: object
    default: {}
    propertyNames: {$ref: "config.schema.yaml#/$defs/name"}
    additionalProperties: {type: array, minItems: 1, maxItems: 30, uniqueItems: true, items: {type: number}}
  texts:
    type: object
    default: {}
    additionalProperties: {type: string, minLength: 1, maxLength: 200}
  figures:
    description: How [figures](../docs/publishing.md#figures) are labelled.
    type: object
    default: {}
    additionalProperties: false
    properties:
      title: {description: It stands above each figure., type: string, maxLength: 200, default: ""}
      energy: {description: In TeV., type: number, exclusiveMinimum: 0}
      luminosity:
        description: In 1/fb, for all channels together. The default reads like `36 + 60`.
        type: number
        exclusiveMinimum: 0
      labels:
        description: For features, POIs, nuisances, processes, regions, channels and directions.
        $ref: "#/$defs/texts"
      units: {description: By the same names., $ref: "#/$defs/texts"}
      separate:
        description: Features or patterns, and POIs for their scores, that get a figure each.
        type: array
        default: []
        items: {type: string}
