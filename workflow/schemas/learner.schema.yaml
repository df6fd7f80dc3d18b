$schema: https://json-schema.org/draft/2020-12/schema
description: Learner settings. Overrides are merged first, then checked against their type's entry.
$defs:
  override: {description: "Its own [learner](#learners).", type: [object, string], default: {}}
  trees:
    description: Boosted trees, the default.
    type: object
    additionalProperties: false
    properties:
      type: {const: trees}
      algorithm:
        description: "`early_stopping: false` and `splits: oblique` choose `paper` too."
        enum: [adaptive, paper]
        default: adaptive
      n_trees:
        description: The most that are grown. Adaptive trees count by term and fold.
        type: integer
        minimum: 1
        maximum: 100000
        default: 300
      learning_rate: {description: The largest step., type: number, exclusiveMinimum: 0, maximum: 1, default: 0.2}
      max_depth: {description: Levels of cuts., type: integer, minimum: 1, maximum: 8, default: 4}
      min_leaf:
        description: In effective events. Calibrations and alternative samples have 500.
        type: integer
        minimum: 1
        default: 50
      early_stopping: &stopping {description: Whether held-out events end the training., type: boolean, default: true}
      splits: {description: Oblique cuts are planes in several features., enum: [axis, oblique], default: axis}
  network:
    description: A neural network.
    type: object
    additionalProperties: false
    properties:
      type: {const: network}
      hidden:
        description: Units per layer.
        type: array
        maxItems: 20
        default: [64, 64]
        items: {type: integer, minimum: 1, maximum: 8192}
      activation: {description: Of the hidden layers., enum: [silu, relu, sigmoid], default: silu}
      epochs:
        description: Early stopping ends after 8 without improvement.
        type: integer
        minimum: 1
        maximum: 100000
        default: 60
      learning_rate:
        description: Adam's, which falls by 10% an epoch.
        type: number
        exclusiveMinimum: 0
        maximum: 1
        default: 0.003
      batch_size: {description: It shrinks to leave 40 batches., type: integer, minimum: 16, default: 1024}
      early_stopping: *stopping
      loss:
        description: Or `quadratic`, `squared_error` or `file.py:name`. SMEFT always takes `squared_error`.
        patternErrorMessage: Write cross_entropy, quadratic, squared_error, or `file.py:name` for your own.
        type: string
        pattern: '^(cross_entropy|quadratic|squared_error|.+:[A-Za-z_]\w*)$'
        default: cross_entropy
