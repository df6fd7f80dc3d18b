$schema: https://json-schema.org/draft/2020-12/schema
description: Where events come from, and how they are normalised.
$defs:
  events:
    description: "`coffea` gives the processor [NanoEvents](../docs/processors.md#coffea-processors)."
    enum: [plain, coffea]
  reading:
    title: Reading keys
    properties: &reading
      files:
        description: It lists paths, patterns or URLs.
        type: array
        minItems: 1
        maxItems: 100000
        items: {$ref: "config.schema.yaml#/$defs/path"}
      format:
        description: The files' [format](../docs/inputs.md#formats).
        enum: [auto, delphes, nanoaod, lhe, table]
        default: auto
      tree: {description: "The tree, if there are several and none is `Delphes` or `Events`.", type: string}
      collections:
        description: "[Collections](../docs/inputs.md#collections) to rename, add or drop."
        type: object
        default: {}
      rows:
        description: >-
          Only a table's rows with these values belong to the sample and its sum of weights, as in
          `{label: [ttbar, tW]}`.
        type: object
        additionalProperties:
          type: [string, number, boolean, array]
          minItems: 1
          items: {type: [string, number, boolean]}
      missing:
        description: Numbers in a table that become NaN, except in the nominal weight.
        type: array
        items: {type: number}
      events: {$ref: "#/$defs/events"}
      branches:
        description: The branches or patterns to keep for NanoEvents, by default all.
        type: array
        minItems: 1
        items: {type: string}
      metadata: {description: Entries for `events.metadata`., type: object}
  duplicates:
    description: What to do with [repeated events](../docs/unblinding.md#duplicates).
    enum: [drop, keep]
  observed:
    description: The data. It is not opened until you unblind or list control regions.
    type: object
    additionalProperties: false
    if: {required: [samples]}
    else: {required: [files]}
    properties:
      <<: *reading
      duplicates: {$ref: "#/$defs/duplicates"}
      samples:
        description: It maps each stream's name to its files and metadata.
        type: object
        minProperties: 1
        maxProperties: 200
        propertyNames: {$ref: "config.schema.yaml#/$defs/name"}
        additionalProperties:
          {type: object, additionalProperties: false, required: [files], properties: *reading}
  sample:
    title: Sample keys
    type: object
    additionalProperties: false
    properties: &simulation
      <<: *reading
      generate:
        description: It makes the files, in place of `files`.
        type: object
        additionalProperties: false
        required: [function, events]
        properties:
          function:
            description: It is called as `function(path, events=, seed=, **options)`.
            $ref: "config.schema.yaml#/$defs/code"
          events: {description: The number of events per file., type: integer, minimum: 1}
          files: {description: The number of files., type: integer, minimum: 1, maximum: 100000, default: 1}
          suffix: {description: Their ending., enum: [.root, .parquet, .csv, .lhe], default: .root}
          options: {description: Further keywords., type: object, default: {}}
      header:
        description: Files that [name the weights](../docs/weights.md#weight-names).
        type: array
        default: []
        items: {$ref: "config.schema.yaml#/$defs/path"}
      weight_names:
        description: One name for each stored weight, the nominal included.
        type: array
        uniqueItems: true
        items: {type: string}
      nominal_weight:
        description: The [nominal weight's](../docs/weights.md#the-nominal-weight) name, or `sign`.
        type: string
      cross_section: {description: "In pb, before any cut.", type: number, exclusiveMinimum: 0}
      sum_of_weights:
        description: The sum [before a skim](../docs/samples.md#normalisation). Update it when you add files.
        type: number
        exclusiveMinimum: 0
      fiducial_cross_section:
        description: In place of both, the pb after the selection.
        type: number
        exclusiveMinimum: 0
  side:
    title: Alternative sample keys
    type: object
    additionalProperties: false
    properties: &side
      <<: *simulation
      relative_cross_section: {description: Its cross section over the process's., type: number, exclusiveMinimum: 0}
      samples: &samples
        description: "[Several samples](../docs/samples.md#several-samples) that add up, by name."
        type: object
        minProperties: 1
        maxProperties: 200
        propertyNames: {$ref: "config.schema.yaml#/$defs/name"}
        additionalProperties: {$ref: "#/$defs/sample"}
  alternative:
    type: object
    additionalProperties: false
    properties:
      <<: *side
      up: {description: The sample at +1., $ref: "#/$defs/side"}
      down: {description: The sample at −1., $ref: "#/$defs/side"}
  process:
    type: object
    additionalProperties: false
    properties:
      <<: *simulation
      yield:
        description: In place of a cross section, the events expected after the selection.
        type: number
        exclusiveMinimum: 0
      samples:
        <<: *samples
        additionalProperties:
          type: object
          additionalProperties: false
          properties: {<<: *simulation, yield: {description: A negative one is subtracted., type: number}}
      sideband:
        description: "`true`, or these keys, for a [background from data](../docs/samples.md#backgrounds-from-data)."
        type: [boolean, object]
        additionalProperties: false
        properties:
          processor_options: {description: The options that select the sideband., type: object}
          subtract: {description: Simulated processes to subtract., $ref: "config.schema.yaml#/$defs/names"}
          duplicates: {$ref: "#/$defs/duplicates"}
      signal_strength: {description: The POI that scales the process., $ref: "config.schema.yaml#/$defs/name"}
      smeft:
        description: "`true`, or these keys, if Wilson coefficients change the process."
        type: [boolean, object]
        default: false
        $ref: "#/$defs/smeft"
  smeft:
    additionalProperties: false
    properties:
      pois: {description: By default all., $ref: "config.schema.yaml#/$defs/names"}
      degree: {description: 1 keeps only the linear terms., type: integer, minimum: 1, maximum: 2, default: 2}
      points:
        description: Each weight's [point](../docs/weights.md#smeft-points), in place of what the headers say.
        type: object
        default: {}
        additionalProperties: {type: object, additionalProperties: {type: number}}
      samples:
        description: "[Separate SMEFT samples](../docs/smeft-samples.md), by name."
        type: object
        maxProperties: 2000
        propertyNames: {$ref: "config.schema.yaml#/$defs/name"}
        additionalProperties:
          type: object
          additionalProperties: false
          properties:
            <<: *simulation
            term: {description: The one term that it holds., type: array, minItems: 1, maxItems: 2, items: {type: string}}
            point: {description: Or where it was simulated., type: object, additionalProperties: {type: number}}
            cross_section: &signed {description: It may be negative., type: number}
            fiducial_cross_section: *signed
            sum_of_weights: *signed
      simulated_at_sm: {description: Whether the nominal weight is the SM's., type: boolean, default: true}
      learner: {$ref: "learner.schema.yaml#/$defs/override"}
