$schema: https://json-schema.org/draft/2020-12/schema
description: Learner settings. Overrides are merged first, then checked against their type's entry.
$defs:
  override: {type: [object, string], default: {}}
  trees:
    type: object
    additionalProperties: false
    properties:
      type: {const: trees}
      algorithm: {enum: [adaptive, paper], default: adaptive}
      n_trees: {type: integer, minimum: 1, maximum: 100000, default: 300}
      learning_rate: {type: number, exclusiveMinimum: 0, maximum: 1, default: 0.2}
      max_depth: {type: integer, minimum: 1, maximum: 8, default: 4}
      min_leaf: {type: integer, minimum: 1, default: 50}
      early_stopping: {type: boolean, default: true}
      splits: {enum: [axis, oblique], default: axis}
  network:
    type: object
    additionalProperties: false
    properties:
      type: {const: network}
      hidden: {type: array, maxItems: 20, default: [64, 64], items: {type: integer, minimum: 1, maximum: 8192}}
      activation: {enum: [silu, relu, sigmoid], default: silu}
      epochs: {type: integer, minimum: 1, maximum: 100000, default: 60}
      learning_rate: {type: number, exclusiveMinimum: 0, maximum: 1, default: 0.003}
      batch_size: {type: integer, minimum: 16, default: 1024}
      early_stopping: {type: boolean, default: true}
      loss:
        description: Write cross_entropy, quadratic, squared_error, or `file.py:name` for your own.
        type: string
        pattern: '^(cross_entropy|quadratic|squared_error|.+:[A-Za-z_]\w*)$'
        default: cross_entropy
