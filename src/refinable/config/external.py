"""Other tools' models, as the config names them."""

from typing import Any

from refinable.config.locations import Finder
from refinable.config.schema import ConfigError
from refinable.storage import is_url

DATACARD, WORKSPACE = "datacard", "workspace"
LEARNED = "learned"
"""As `compare_binned`, it asks for the learned bins."""
_ONLY_FOR = {"mass": DATACARD, "measurement": WORKSPACE}


def located_external(values: dict[str, Any], finder: Finder) -> dict[str, Any]:
    """Return the validated `external`, with its files as jobs will find them."""
    found = {}
    for name, entry in sorted(values["external"].items()):
        keys, kinds = ["external", name], [kind for kind in (DATACARD, WORKSPACE) if kind in entry]
        if len(kinds) != 1:
            raise ConfigError(keys, f"give one file, as `{DATACARD}` or as `{WORKSPACE}`.")
        for key, kind in _ONLY_FOR.items():
            if key in entry and kind not in entry:
                raise ConfigError([*keys, key], f"only a {kind} takes this. Remove it.")
        path = finder.file(entry[kinds[0]], [*keys, *kinds])
        if is_url(path):
            raise ConfigError(
                [*keys, *kinds], "this is a URL. Download the file, and give its path."
            )
        found[name] = entry | {kinds[0]: path}
    return found


def external_strengths(values: dict[str, Any]) -> set[str]:
    """Return the names that the datacards' `r` have. Whatever is malformed is passed over."""
    entries = values.get("external")
    listed = entries.values() if isinstance(entries, dict) else ()
    renamings = (e.get("rename") for e in listed if isinstance(e, dict) and DATACARD in e)
    return {str(own.get("r", "r")) if isinstance(own, dict) else "r" for own in renamings}
