$schema: https://json-schema.org/draft/2020-12/schema
description: One analysis. config/README.md explains every key.
type: object
additionalProperties: false
required: [luminosity, pois, processor, processes]
properties:
  luminosity:
    description: The integrated luminosity in 1/fb.
    type: number
    exclusiveMinimum: 0
  pois:
    description: The names of the Wilson coefficients.
    $ref: "#/$defs/names"
    maxItems: 60
  bounds:
    type: object
    default: {}
    additionalProperties: {$ref: "#/$defs/range"}
  processor:
    $ref: "#/$defs/code"
  processor_options: {type: object, default: {}}
  events: {$ref: "samples.schema.yaml#/$defs/events"}
  channels:
    description: It maps each channel's name to the keys in which it differs from the top level.
    type: object
    maxProperties: 100
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties: {type: [object, "null"]}
  processes:
    description: It maps each process's name to its files and cross section.
    type: object
    minProperties: 1
    maxProperties: 200
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties: {$ref: "samples.schema.yaml#/$defs/process"}
  nuisances:
    type: object
    default: {}
    maxProperties: 2000
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties: {$ref: "nuisance.schema.yaml"}
  learner: {$ref: "learner.schema.yaml#/$defs/override"}
  files_per_job: {type: integer, minimum: 1, default: 32}
  local_copies:
    type: object
    default: {}
    propertyNames:
      description: Write the URL of a folder, and after it the folder that has a copy of its files.
      pattern: '^[A-Za-z][A-Za-z0-9+.-]*://.'
    additionalProperties: {$ref: "#/$defs/path"}
  held_out: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
  simulation_statistics: {type: boolean, default: true}
  ratios:
    type: object
    default: {}
    additionalProperties: false
    properties:
      form: {enum: [signal, sequential, total], default: signal}
      signal: {$ref: "#/$defs/name"}
      order: {$ref: "#/$defs/names"}
      learner: {$ref: "learner.schema.yaml#/$defs/override"}
  regions:
    type: object
    default: {}
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        where:
          type: object
          default: {}
          additionalProperties: {$ref: "#/$defs/range"}
        bins: {$ref: "#/$defs/bins"}
  overflow:
    type: object
    default: {}
    additionalProperties: {type: number}
  compare_binned: {$ref: "external.schema.yaml#/$defs/twin"}
  external: {$ref: "external.schema.yaml#/$defs/external"}
  learned_bins: {$ref: "external.schema.yaml#/$defs/learned_bins"}
  data:
    type: object
    default: {}
    additionalProperties: false
    properties:
      inject: {type: object, default: {}, additionalProperties: {type: number}}
      observed: {$ref: "samples.schema.yaml#/$defs/observed"}
      blind: {type: boolean, default: true}
      control_regions: {$ref: "#/$defs/names"}
  convention: {enum: [median, quantile], default: median}
  scans: {$ref: "inference.schema.yaml#/$defs/scans"}
  toys: {$ref: "inference.schema.yaml#/$defs/toys"}
  validation: {$ref: "inference.schema.yaml#/$defs/validation"}
  goodness_of_fit: {$ref: "inference.schema.yaml#/$defs/goodness_of_fit"}
  directions: {$ref: "inference.schema.yaml#/$defs/directions"}
  energy_cuts: {$ref: "inference.schema.yaml#/$defs/energy_cuts"}
  new_physics_scale:
    description: The scale in TeV at which the Wilson coefficients are given.
    type: number
    exclusiveMinimum: 0
    default: 1
  figures: {$ref: "inference.schema.yaml#/$defs/figures"}
  feature_plots:
    type: object
    default: {features: ["*"]}
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties: {type: array, minItems: 1, items: {type: string}}

$defs:
  name:
    description: A name starts with a letter and has at most 64 letters, digits and underscores.
    type: string
    pattern: '^[A-Za-z][A-Za-z0-9_]{0,63}$(?!\n)'
  names:
    type: array
    minItems: 1
    uniqueItems: true
    items: {$ref: "#/$defs/name"}
  code:
    description: Write `package.module:Name`, or `file.py:Name` for a file beside the config.
    type: string
    pattern: '^(.+\.py|[A-Za-z_]\w*(\.[A-Za-z_]\w*)*):[A-Za-z_]\w*$'
  path: {type: string, minLength: 1}
  range: {type: array, minItems: 2, maxItems: 2, items: {type: [number, "null"]}}
  bins:
    type: object
    default: {}
    additionalProperties: {type: array, minItems: 2, maxItems: 1000, items: {type: number}}
