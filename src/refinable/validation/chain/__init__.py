"""Whether the whole chain gives back a known truth: closure, and bootstrap replicas."""
