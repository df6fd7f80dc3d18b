$schema: https://json-schema.org/draft/2020-12/schema
description: Where events come from, and how they are normalised.
$defs:
  events: {enum: [plain, coffea]}
  reading:
    properties: &reading
      files:
        description: It lists paths, patterns or URLs.
        type: array
        minItems: 1
        maxItems: 100000
        items: {$ref: "config.schema.yaml#/$defs/path"}
      format: {enum: [auto, delphes, nanoaod, lhe, table], default: auto}
      tree: {type: string}
      collections: {type: object, default: {}}
      rows:
        type: object
        additionalProperties:
          type: [string, number, boolean, array]
          minItems: 1
          items: {type: [string, number, boolean]}
      missing: {type: array, items: {type: number}}
      events: {$ref: "#/$defs/events"}
      branches: {type: array, minItems: 1, items: {type: string}}
      metadata: {type: object}
  observed:
    type: object
    additionalProperties: false
    if: {required: [samples]}
    else: {required: [files]}
    properties:
      <<: *reading
      duplicates: {enum: [drop, keep]}
      samples:
        description: It maps each stream's name to its files and metadata.
        type: object
        minProperties: 1
        maxProperties: 200
        propertyNames: {$ref: "config.schema.yaml#/$defs/name"}
        additionalProperties:
          {type: object, additionalProperties: false, required: [files], properties: *reading}
  sample:
    type: object
    additionalProperties: false
    properties: &simulation
      <<: *reading
      generate:
        type: object
        additionalProperties: false
        required: [function, events]
        properties:
          function: {$ref: "config.schema.yaml#/$defs/code"}
          events: {description: The number of events per file., type: integer, minimum: 1}
          files: {type: integer, minimum: 1, maximum: 100000, default: 1}
          suffix: {enum: [.root, .parquet, .csv, .lhe], default: .root}
          options: {type: object, default: {}}
      header: {type: array, default: [], items: {$ref: "config.schema.yaml#/$defs/path"}}
      weight_names: {type: array, uniqueItems: true, items: {type: string}}
      nominal_weight: {type: string}
      cross_section: {type: number, exclusiveMinimum: 0}
      fiducial_cross_section: {type: number, exclusiveMinimum: 0}
      sum_of_weights: {type: number, exclusiveMinimum: 0}
  side:
    type: object
    additionalProperties: false
    properties: &side
      <<: *simulation
      relative_cross_section: {type: number, exclusiveMinimum: 0}
      samples: &samples
        description: It maps each sample's name to its files and cross section.
        type: object
        minProperties: 1
        maxProperties: 200
        propertyNames: {$ref: "config.schema.yaml#/$defs/name"}
        additionalProperties: {$ref: "#/$defs/sample"}
  alternative:
    type: object
    additionalProperties: false
    properties: {<<: *side, up: {$ref: "#/$defs/side"}, down: {$ref: "#/$defs/side"}}
  process:
    type: object
    additionalProperties: false
    properties:
      <<: *simulation
      yield: {type: number, exclusiveMinimum: 0}
      samples:
        <<: *samples
        additionalProperties:
          type: object
          additionalProperties: false
          properties: {<<: *simulation, yield: {type: number}}
      sideband:
        type: [boolean, object]
        additionalProperties: false
        properties:
          processor_options: {type: object}
          subtract: {$ref: "config.schema.yaml#/$defs/names"}
          duplicates: {enum: [drop, keep]}
      signal_strength: {$ref: "config.schema.yaml#/$defs/name"}
      smeft:
        type: [boolean, object]
        default: false
        $ref: "#/$defs/smeft"
  smeft:
    additionalProperties: false
    properties:
      pois: {$ref: "config.schema.yaml#/$defs/names"}
      degree: {type: integer, minimum: 1, maximum: 2, default: 2}
      points:
        type: object
        default: {}
        additionalProperties: {type: object, additionalProperties: {type: number}}
      samples:
        description: It maps each sample's name to its term or point, files and cross section.
        type: object
        maxProperties: 2000
        propertyNames: {$ref: "config.schema.yaml#/$defs/name"}
        additionalProperties:
          type: object
          additionalProperties: false
          properties:
            <<: *simulation
            term: {type: array, minItems: 1, maxItems: 2, items: {type: string}}
            point: {type: object, additionalProperties: {type: number}}
            cross_section: {type: number}
            fiducial_cross_section: {type: number}
            sum_of_weights: {type: number}
      simulated_at_sm: {type: boolean, default: true}
      learner: {$ref: "learner.schema.yaml#/$defs/override"}
