"""The last step of a merge or a combination: the imported models join our channels."""

from typing import TYPE_CHECKING

from refinable.config import Config
from refinable.records import Record
from refinable.stages.common import paths

if TYPE_CHECKING:
    from refinable.model import Likelihood


class Attaching(Record, frozen=True):
    """All but `files` are those of the whole analysis, of which our channels may know a part."""

    files: list[str]
    pois: list[str]
    inject: dict[str, float]
    bounds: dict[str, list[float | None]]


def attaching(config: Config) -> Attaching | None:
    """Return what that step is told, or None if nothing is imported."""
    values = config.values
    files = [paths.EXTERNAL.format(name=name) for name in values["external"]]
    whole = values["pois"], values["data"]["inject"], values["bounds"]
    return Attaching(files, *whole) if files else None


def files_of(step: Attaching | None) -> list[str]:
    """Return the folders that the step reads."""
    return step.files if step else []


def with_external(own: "Likelihood", step: Attaching | None) -> "Likelihood":
    """Return the likelihood after that step."""
    if not step:
        return own
    # Planning imports this module, and must not load numba.
    from refinable.external.attaching import attached
    from refinable.model import Likelihood

    return attached(
        own, list(map(Likelihood.load, step.files)), step.pois, step.inject, step.bounds
    )
