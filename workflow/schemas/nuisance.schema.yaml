$schema: https://json-schema.org/draft/2020-12/schema
description: One nuisance group. Its `kind` decides which other keys it takes.
type: object
required: [kind]
properties:
  kind:
    description: It says where the variation comes from, such as `weights` or `calibration`.
    enum: [weights, weight_family, calibration, sample, jer, btag, btag_shape, lepton_sf, pileup, function, formula, luminosity, normalisation]

$defs:
  common:
    title: Common keys
    properties: &common
      kind: {description: "One of [the kinds](#nuisances).", type: string}
      processes:
        description: Those that it changes, by default all simulated ones. Not for `luminosity` or `sample`.
        $ref: "config.schema.yaml#/$defs/names"
      parameters:
        description: By default the group's name. Groups that use the same name share that parameter.
        $ref: "config.schema.yaml#/$defs/names"
        maxItems: 20
      per:
        description: >-
          It makes an independent `<parameter>_<process>_<channel>` in each. Your functions keep the
          plain name.
        type: array
        uniqueItems: true
        items: {enum: [channel, process]}
      prior: {description: The constraint., enum: [gaussian, floating], default: gaussian}
      correlated_with:
        description: Its correlations with other parameters.
        type: object
        default: {}
        additionalProperties: {type: number, exclusiveMinimum: -1, exclusiveMaximum: 1}
  trained:
    title: Training keys
    properties: &trained
      <<: *common
      degree: {description: "Of the polynomial in ν, by default 1.", type: integer, minimum: 1, maximum: 8}
      exclude: {description: "Terms to leave out, as `a*b`.", type: array, default: [], items: {type: string}}
      symmetrise:
        description: "`true` leaves out the ν² that the merge adds for unequal up and down."
        type: boolean
      shape_only:
        description: "`true` keeps the process's yield, summed over the channel's regions."
        type: boolean
      learner: {$ref: "learner.schema.yaml#/$defs/override"}
  point: &point {type: array, minItems: 1, items: {type: number}}
  points: &points
    description: The base points.
    type: array
    minItems: 1
    maxItems: 1000
    uniqueItems: true
    items: *point
    default: [-1, 1]
  uncertainty: &uncertainty
    description: It is relative, so 0.05 is 5%.
    type: number
    exclusiveMinimum: 0
  apply: &apply
    description: Whether the nominal simulation [gets the correction](../docs/corrections.md#applying-a-correction).
    type: [boolean, string]
    enum: [true, false, processor]
  unapplied: &unapplied {<<: *apply, description: By default `false`.}
  sources: &sources
    description: It makes one nuisance `<name>_<source>` for each.
    type: array
    minItems: 1
    maxItems: 200
    uniqueItems: true
    items:
      patternErrorMessage: A source has only letters, digits and underscores.
      type: string
      pattern: '^[A-Za-z0-9_]{1,64}$(?!\n)'
  file: &file {description: A correctionlib file., $ref: "config.schema.yaml#/$defs/path"}
  corrected:
    title: Correction keys
    properties: &corrected
      <<: *trained
      points: *points
      correction: *file
      options: {description: "[How to read it](../docs/corrections.md).", type: object, default: {}}
      apply: {<<: *apply, default: true}
  change: &change
    description: It is relative and has a sign, so -0.05 is 5% less.
    type: number
    exclusiveMinimum: -1
  rate:
    title: Rate keys
    properties: &rate
      <<: *common
      uncertainty: *uncertainty
      up:
        <<: *change
        description: In place of that, the change at +1σ, as 0.076.
      down:
        <<: *change
        description: >-
          The change at −1σ, as -0.071. The logarithm is the parabola through both, with a warning
          if that turns back within ±2σ.
  log_normal: &log_normal
    additionalProperties: false
    if: {anyOf: [{required: [up]}, {required: [down]}]}
    then: {required: [up, down], properties: {up: *change, down: *change}}
    else: {required: [uncertainty], properties: {uncertainty: *uncertainty}}
    properties: *rate

allOf:
  - if: {required: [kind], properties: {kind: {const: weights}}}
    then:
      description: Stored generator weights, or variations of the processor's `Weights`.
      additionalProperties: false
      required: [points]
      properties:
        <<: *trained
        points:
          description: &weight_points "Write `scales`, or map weight names to points, as in {up: 1, down: -1}."
          patternErrorMessage: *weight_points
          type: [object, string]
          pattern: ^scales$
          minProperties: 1
          additionalProperties: *point
  - if: {required: [kind], properties: {kind: {const: weight_family}}}
    then:
      description: A [PDF set](../docs/weights.md#pdf-weights), with one nuisance `<name>_<n>` for each member.
      additionalProperties: false
      required: [weights, first, last]
      properties:
        <<: *trained
        weights: &member_weight
          description: &numbered Give the weights' name with {n} for the member's number, in quotes, as in "pdf_{n}".
          patternErrorMessage: *numbered
          type: string
          pattern: '\{n\}'
        weights_down: {<<: *member_weight, description: The same for the members at −1.}
        type: {description: It overrides the header., enum: [symmetric_hessian, asymmetric_hessian, replicas]}
        central: {description: The name of member 0., type: string}
        confidence_level: {description: In percent., type: number, minimum: 50, exclusiveMaximum: 100}
        first: {description: The number of the first member., type: integer, minimum: 0}
        last: {description: The number of the last member., type: integer, minimum: 0}
  - if: {required: [kind], properties: {kind: {const: calibration}}}
    then:
      description: A [shift of the objects](../docs/processors.md#calibrations) before the selection.
      additionalProperties: false
      properties:
        <<: *trained
        points: {<<: *points, default: [-1, -0.5, 0.5, 1]}
        uncertainty: {<<: *uncertainty, description: The jets' relative shift.}
        correction: {<<: *file, description: Or a correctionlib file that gives it.}
        function: {description: Or your own shift., $ref: "config.schema.yaml#/$defs/code"}
        options: {description: For the file or the function., type: object, default: {}}
        sources: *sources
  - if: {required: [kind], properties: {kind: {const: jer}}}
    then: &correction
      description: The jet energy resolution.
      additionalProperties: false
      required: [correction]
      properties: *corrected
  - if: {required: [kind], properties: {kind: {const: pileup}}}
    then: {<<: *correction, description: Pile-up weights.}
  - if: {required: [kind], properties: {kind: {const: btag_shape}}}
    then:
      <<: *correction
      description: The shape of a b-tag discriminant.
      properties: {<<: *corrected, sources: *sources}
  - if: {required: [kind], properties: {kind: {const: sample}}}
    then:
      description: An [alternative sample](../docs/samples.md#alternative-samples) at +1, or two at ±1.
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
      description: b-tagging at a working point.
      additionalProperties: false
      required: [correction, flavours]
      properties:
        <<: *corrected
        apply: *unapplied
        sources: *sources
        flavours: {description: "`heavy` is b and c jets, and `light` the rest.", enum: [heavy, light]}
  - if: {required: [kind], properties: {kind: {const: lepton_sf}}}
    then:
      <<: *correction
      description: Lepton scale factors.
      properties: {<<: *corrected, apply: *unapplied}
  - if: {required: [kind], properties: {kind: {const: function}}}
    then:
      description: A [weight that you compute](../docs/processors.md#computed-weights).
      additionalProperties: false
      required: [function]
      properties:
        <<: *trained
        points: *points
        function: {description: Your function., $ref: "config.schema.yaml#/$defs/code"}
        options: {description: Its keywords., type: object, default: {}}
  - if: {required: [kind], properties: {kind: {const: formula}}}
    then:
      description: >-
        An exact weight, written with `+ - * / **`, comparisons, `and`, `or`, `where`, `min`, `max`,
        `abs`, `exp`, `log`, `sqrt`, `sin`, `cos` and `tanh`.
      additionalProperties: false
      required: [ratio]
      properties:
        <<: *common
        ratio: {description: "The weight ratio at +1σ, as an expression in the features.", type: string}
  - if: {required: [kind], properties: {kind: {const: luminosity}}}
    then: {<<: *log_normal, description: A log-normal factor on all simulated processes.}
  - if: {required: [kind], properties: {kind: {const: normalisation}}}
    then: {<<: *log_normal, description: A log-normal factor.}
