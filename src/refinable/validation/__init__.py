"""Whether surrogates can be trusted, judged on events that they did not train on."""
