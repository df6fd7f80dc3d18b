"""The labels that a job's figures get from the config."""

from refinable.config import Config
from refinable.labels import Labels


def labels_of(config: Config) -> Labels:
    """Return the labels of an analysis, or of one of its channels.

    Channels of equal luminosity are taken to share their data, and others to add to it.
    """
    settings = config.values["figures"]
    amounts = [own.values["luminosity"] for own in config.each_channel]
    if "luminosity" in settings and not config.name:
        amounts = [settings["luminosity"]]
    luminosity = " + ".join(f"{amount:g}" for amount in dict.fromkeys(amounts))
    texts = {key: settings[key] for key in ("labels", "units", "title")}
    return Labels(**texts, luminosity=luminosity, energy=settings.get("energy"))


def feature_labels(config: Config) -> Labels:
    """Return the labels and units that can be a feature's, so that no other reruns a check."""
    settings = config.values["figures"]
    others = {*config.values["pois"], *config.processes, *config.values["regions"]}
    others |= {name for group in config.groups.values() for name in group.parameters}
    names = {*settings["labels"], *settings["units"]} - others
    return Labels(settings["labels"], settings["units"]).only(names)
