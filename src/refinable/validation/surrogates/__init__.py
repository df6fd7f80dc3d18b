"""Whether a surrogate can be trusted, judged on events that it did not train on."""
