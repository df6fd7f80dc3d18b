"""Training surrogates, and evaluating them on simulated events."""
