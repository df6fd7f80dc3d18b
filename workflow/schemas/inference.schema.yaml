$schema: https://json-schema.org/draft/2020-12/schema
description: What is done with the likelihood.
$defs:
  scans: {type: object, default: {}}
