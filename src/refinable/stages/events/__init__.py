"""From input files to event sets and their weight columns."""
