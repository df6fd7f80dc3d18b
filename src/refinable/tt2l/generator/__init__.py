"""A leading-order event generator with a parametrised detector. The analysis never imports it."""
