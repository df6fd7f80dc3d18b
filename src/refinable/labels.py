"""What figures call things, and the line above them."""

from collections.abc import Collection, Mapping

from msgspec import field
from msgspec.structs import replace

from refinable.records import Record

TEST_STATISTIC = r"$-2\,\Delta\ln L$"


class Labels(Record, frozen=True):
    """The config's `figures`. Text between dollar signs is LaTeX in these, and nowhere else."""

    labels: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    title: str = ""
    luminosity: str = ""
    """In 1/fb."""
    energy: float | None = None
    """In TeV."""

    def of(self, name: str) -> str:
        """Return the label of a feature, a process, a parameter, a region or a channel."""
        return self.labels.get(name) or literal(name)

    def axis(self, name: str) -> str:
        """Return that label with its unit."""
        return self.of(name) + (f" [{self.units[name]}]" if name in self.units else "")

    def only(self, names: Collection[str]) -> "Labels":
        """Return the labels of these names alone, so that no other label reruns a job."""

        def kept(texts: Mapping[str, str]) -> dict[str, str]:
            return {name: text for name, text in texts.items() if name in names}

        return replace(self, labels=kept(self.labels), units=kept(self.units))


def literal(text: str) -> str:
    """Return ``text`` such that Matplotlib takes none of it for LaTeX."""
    return text.replace("$", r"\$")
