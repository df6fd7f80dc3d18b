"""What the config says about a family of weights. The plan imports this, so it loads no Arrow."""

from refinable.records import Record


class Family(Record, frozen=True):
    """Whatever is not set comes from the file."""

    zeroth: str = ""
    """The name that member 0 would have."""
    type: str | None = None
    central: str | None = None
    confidence_level: float | None = None
    replicas: tuple[str, ...] = ()
    """All the members, if the config says that they are replicas."""
