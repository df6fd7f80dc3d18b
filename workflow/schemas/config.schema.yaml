# config/README.md is made from the descriptions in this folder: run `make reference` after an edit.
$schema: https://json-schema.org/draft/2020-12/schema
description: One analysis.
type: object
additionalProperties: false
required: [luminosity, pois, processor, processes]
properties:
  luminosity:
    description: The integrated luminosity in 1/fb.
    type: number
    exclusiveMinimum: 0
  pois:
    description: The names of the Wilson coefficients and signal strengths.
    $ref: "#/$defs/names"
    maxItems: 60
  bounds:
    description: Each POI's [allowed range](../docs/statistics.md#bounds), as `[low, high]`.
    type: object
    default: {}
    additionalProperties: {$ref: "#/$defs/range"}
  processor:
    description: The class that selects events and computes their features.
    $ref: "#/$defs/code"
  processor_options:
    description: The keywords of [that class](../docs/processors.md).
    type: object
    default: {}
  events: {$ref: "samples.schema.yaml#/$defs/events"}
  channels:
    description: For each [channel](../docs/channels.md), the keys that differ from the top level.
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
    description: The systematic uncertainties, by name.
    type: object
    default: {}
    maxProperties: 2000
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties: {$ref: "nuisance.schema.yaml"}
  learner:
    description: The `type` and settings of all [learners](#learners).
    $ref: "learner.schema.yaml#/$defs/override"
  files_per_job:
    description: A sample with more files is processed [in batches](../docs/clusters.md#many-files).
    type: integer
    minimum: 1
    default: 32
  local_copies:
    description: It maps a folder's URL to a local folder, which is read instead if it exists.
    type: object
    default: {}
    propertyNames:
      patternErrorMessage: Write the URL of a folder, and after it the folder that has a copy of its files.
      pattern: '^[A-Za-z][A-Za-z0-9+.-]*://.'
    additionalProperties: {$ref: "#/$defs/path"}
  held_out:
    description: >-
      In place of cross-fitting, the share of the simulation that is kept from training and alone
      enters the likelihood.
    type: number
    exclusiveMinimum: 0
    exclusiveMaximum: 1
  simulation_statistics:
    description: Whether the likelihood includes the MC statistics.
    type: boolean
    default: true
  ratios:
    description: The classifiers that tell the processes apart.
    type: object
    default: {}
    additionalProperties: false
    properties:
      form:
        description: >-
          Each process is trained against the signal, against those before it, or against all
          (the paper's sections 6.5, 6.4 and 6.3).
        enum: [signal, sequential, total]
        default: signal
      signal:
        description: The signal. Name it if several processes have `smeft`.
        $ref: "#/$defs/name"
      order: {description: The processes' order for `sequential`., $ref: "#/$defs/names"}
      learner: {$ref: "learner.schema.yaml#/$defs/override"}
  regions:
    description: >-
      Disjoint regions, by name. Events in none are not used. The default is one unbinned region.
    type: object
    default: {}
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        where:
          description: Each feature's `[low, high]`, for low ≤ value < high. `null` is an open side.
          type: object
          default: {}
          additionalProperties: {$ref: "#/$defs/range"}
        bins:
          description: Each feature's bin edges, for a binned region. The outer bins take what lies beyond.
          $ref: "#/$defs/bins"
  overflow:
    description: >-
      Each feature's threshold, above which unbinned events are counted in one bin. Above several,
      the alphabetically first feature decides.
    type: object
    default: {}
    additionalProperties: {type: number}
  compare_binned: {$ref: "external.schema.yaml#/$defs/twin"}
  external: {$ref: "external.schema.yaml#/$defs/external"}
  learned_bins: {$ref: "external.schema.yaml#/$defs/learned_bins"}
  data:
    description: What is fitted. The default is Asimov data at the SM.
    type: object
    default: {}
    additionalProperties: false
    properties:
      inject:
        description: Another point for the Asimov data.
        type: object
        default: {}
        additionalProperties: {type: number}
      observed: {$ref: "samples.schema.yaml#/$defs/observed"}
      blind:
        description: "`false` [unblinds](../docs/unblinding.md#unblinding)."
        type: boolean
        default: true
      control_regions: {description: The regions whose data is shown while blind., $ref: "#/$defs/names"}
  convention:
    description: Where an [expected limit](../docs/statistics.md#limits) ends.
    enum: [median, quantile]
    default: median
  scans: {$ref: "inference.schema.yaml#/$defs/scans"}
  toys: {$ref: "inference.schema.yaml#/$defs/toys"}
  validation: {$ref: "inference.schema.yaml#/$defs/validation"}
  goodness_of_fit: {$ref: "inference.schema.yaml#/$defs/goodness_of_fit"}
  directions: {$ref: "inference.schema.yaml#/$defs/directions"}
  energy_cuts: {$ref: "inference.schema.yaml#/$defs/energy_cuts"}
  new_physics_scale:
    description: The scale Λ in TeV at which the Wilson coefficients are given.
    type: number
    exclusiveMinimum: 0
    default: 1
  figures: {$ref: "inference.schema.yaml#/$defs/figures"}
  feature_plots:
    description: For each page of plots under SMEFT variations, its features' names or patterns.
    type: object
    default: {features: ["*"]}
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties: {type: array, minItems: 1, items: {type: string}}

$defs:
  name:
    patternErrorMessage: A name starts with a letter and has at most 64 letters, digits and underscores.
    type: string
    pattern: '^[A-Za-z][A-Za-z0-9_]{0,63}$(?!\n)'
  names:
    type: array
    minItems: 1
    uniqueItems: true
    items: {$ref: "#/$defs/name"}
  code:
    patternErrorMessage: Write `package.module:Name`, or `file.py:Name` for a file beside the config.
    type: string
    pattern: '^(.+\.py|[A-Za-z_]\w*(\.[A-Za-z_]\w*)*):[A-Za-z_]\w*$'
  path: {type: string, minLength: 1}
  range: {type: array, minItems: 2, maxItems: 2, items: {type: [number, "null"]}}
  bins:
    type: object
    default: {}
    additionalProperties: {type: array, minItems: 2, maxItems: 1000, items: {type: number}}
