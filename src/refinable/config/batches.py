"""Which of a sample's files share a job."""

from collections.abc import Iterator, Mapping, Sequence

from refinable.seeds import seed_from


def batches_of(parts: Mapping[str, Sequence[str]], most: int) -> dict[str, list[str]]:
    """Return by name the batches of each part's files, or none if one job takes them all.

    A batch is the files whose hashes start alike, and is halved when it has over ``most``. So one
    more file changes one batch, or splits it. Its name is `<part>_<those bits>`.
    """
    if sum(map(len, parts.values())) <= most:
        return {}

    def split(name: str, files: Sequence[str], bit: int) -> Iterator[tuple[str, list[str]]]:
        if len(files) > most:
            for side in (0, 1):
                half = [file for file in files if seed_from("batch", file) >> bit & 1 == side]
                yield from split(f"{name}{side}", half, bit + 1)
        elif files:
            yield name, list(files)

    return {n: own for part, files in parts.items() for n, own in split(f"{part}_", files, 0)}
