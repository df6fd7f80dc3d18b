"""The analysis config: read, validated and completed with its defaults."""

from refinable.config.analysis import DEFAULT_PATH, Config, load_config

__all__ = ["DEFAULT_PATH", "Config", "load_config"]
