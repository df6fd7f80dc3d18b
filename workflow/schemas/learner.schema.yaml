$schema: https://json-schema.org/draft/2020-12/schema
description: Learner settings. Overrides are merged first, then checked against their type's entry.
$defs:
  override: {type: [object, string], default: {}}
  trees:
    type: object
    additionalProperties: false
    properties:
      type: {const: trees}
      n_trees: {type: integer, minimum: 1, maximum: 100000, default: 300}
      learning_rate: {type: number, exclusiveMinimum: 0, maximum: 1, default: 0.2}
      max_depth: {type: integer, minimum: 1, maximum: 8, default: 4}
      min_leaf: {type: integer, minimum: 1, default: 50}
      early_stopping: {type: boolean, default: true}
