$schema: https://json-schema.org/draft/2020-12/schema
description: One nuisance group. Its `kind` decides which other keys it takes.
type: object
required: [kind]
properties:
  kind:
    description: It says where the variation comes from, such as `weights` or `calibration`.
    enum: [weights, weight_family, calibration, sample, jer, btag, btag_shape, lepton_sf, pileup, function, formula, luminosity, normalisation]

$defs:
  common: &common
    kind: {type: string}
    processes: {$ref: "config.schema.yaml#/$defs/names"}
    parameters: {$ref: "config.schema.yaml#/$defs/names", maxItems: 20}
    per:
      description: Write `channel`, `process` or both, for a parameter of its own in each.
      type: array
      uniqueItems: true
      items: {enum: [channel, process]}
    prior: {enum: [gaussian, floating], default: gaussian}
    correlated_with:
      type: object
      default: {}
      additionalProperties: {type: number, exclusiveMinimum: -1, exclusiveMaximum: 1}
  trained: &trained
    <<: *common
    degree: {type: integer, minimum: 1, maximum: 8}
    exclude: {type: array, default: [], items: {type: string}}
    symmetrise: {type: boolean}
    shape_only: {type: boolean}
    learner: {$ref: "learner.schema.yaml#/$defs/override"}
  point: &point {type: array, minItems: 1, items: {type: number}}
  points: &points {type: array, minItems: 1, maxItems: 1000, uniqueItems: true, items: *point, default: [-1, 1]}
  uncertainty: &uncertainty
    description: It is relative, so 0.05 is 5%.
    type: number
    exclusiveMinimum: 0
  apply: &apply {type: [boolean, string], enum: [true, false, processor]}
  sources: &sources
    type: array
    minItems: 1
    maxItems: 200
    uniqueItems: true
    items: {description: "A source has only letters, digits and underscores.", type: string, pattern: '^[A-Za-z0-9_]{1,64}$(?!\n)'}
  corrected: &corrected
    <<: *trained
    points: *points
    correction: {$ref: "config.schema.yaml#/$defs/path"}
    options: {type: object, default: {}}
    apply: {<<: *apply, default: true}
  change: &change
    description: It is relative and has a sign, so -0.05 is 5% less.
    type: number
    exclusiveMinimum: -1
  rate: &rate
    additionalProperties: false
    if: {anyOf: [{required: [up]}, {required: [down]}]}
    then: {required: [up, down], properties: {up: *change, down: *change}}
    else: {required: [uncertainty], properties: {uncertainty: *uncertainty}}
    properties: {<<: *common, uncertainty: *uncertainty, up: *change, down: *change}

allOf:
  - if: {required: [kind], properties: {kind: {const: weights}}}
    then:
      additionalProperties: false
      required: [points]
      properties:
        <<: *trained
        points:
          description: "Write `scales`, or map weight names to points, as in {up: 1, down: -1}."
          type: [object, string]
          pattern: ^scales$
          minProperties: 1
          additionalProperties: *point
  - if: {required: [kind], properties: {kind: {const: weight_family}}}
    then:
      additionalProperties: false
      required: [weights, first, last]
      properties:
        <<: *trained
        weights: &member_weight
          description: Give the weights' name with {n} for the member's number, in quotes, as in "pdf_{n}".
          type: string
          pattern: '\{n\}'
        weights_down: *member_weight
        type: {enum: [symmetric_hessian, asymmetric_hessian, replicas]}
        central: {description: The weight that the members are compared with., type: string}
        confidence_level: {type: number, minimum: 50, exclusiveMaximum: 100}
        first: {description: The number of the first member., type: integer, minimum: 0}
        last: {description: The number of the last member., type: integer, minimum: 0}
  - if: {required: [kind], properties: {kind: {const: calibration}}}
    then:
      additionalProperties: false
      properties:
        <<: *trained
        points: {<<: *points, default: [-1, -0.5, 0.5, 1]}
        uncertainty: *uncertainty
        correction: {$ref: "config.schema.yaml#/$defs/path"}
        function: {$ref: "config.schema.yaml#/$defs/code"}
        options: {type: object, default: {}}
        sources: *sources
  - if: {required: [kind], properties: {kind: {const: jer}}}
    then: &correction
      additionalProperties: false
      required: [correction]
      properties: *corrected
  - if: {required: [kind], properties: {kind: {const: pileup}}}
    then: *correction
  - if: {required: [kind], properties: {kind: {const: btag_shape}}}
    then:
      <<: *correction
      properties: {<<: *corrected, sources: *sources}
  - if: {required: [kind], properties: {kind: {const: sample}}}
    then:
      additionalProperties: false
      required: [samples]
      properties:
        <<: *trained
        samples:
          description: It maps a process to the files of its alternative sample.
          type: object
          minProperties: 1
          additionalProperties: {$ref: "samples.schema.yaml#/$defs/alternative"}
  - if: {required: [kind], properties: {kind: {const: btag}}}
    then:
      additionalProperties: false
      required: [correction, flavours]
      properties:
        <<: *corrected
        apply: *apply
        sources: *sources
        flavours: {description: Write `heavy` or `light`., enum: [heavy, light]}
  - if: {required: [kind], properties: {kind: {const: lepton_sf}}}
    then:
      <<: *correction
      properties: {<<: *corrected, apply: *apply}
  - if: {required: [kind], properties: {kind: {const: function}}}
    then:
      additionalProperties: false
      required: [function]
      properties:
        <<: *trained
        points: *points
        function: {$ref: "config.schema.yaml#/$defs/code"}
        options: {type: object, default: {}}
  - if: {required: [kind], properties: {kind: {const: formula}}}
    then:
      additionalProperties: false
      required: [ratio]
      properties:
        <<: *common
        ratio: {description: "The weight ratio at +1σ, as an expression in the features.", type: string}
  - if: {required: [kind], properties: {kind: {const: luminosity}}}
    then: *rate
  - if: {required: [kind], properties: {kind: {const: normalisation}}}
    then: *rate
