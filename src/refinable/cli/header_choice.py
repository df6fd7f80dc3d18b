"""Which of the headers given to `init --from` belong to a file."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from difflib import SequenceMatcher
from itertools import product

from refinable.errors import RefinableError
from refinable.inputs.messages import listing, warn
from refinable.inputs.readers import file_kind, open_input


def headers_for(file: str, headers: Sequence[str]) -> list[str]:
    """Return the most headers that fit ``file``, one of each kind, and the nearest by name."""
    kinds = defaultdict(list)
    for header in headers:
        kinds[file_kind(header)].append(header)
    likeness = {header: SequenceMatcher(None, file, header).ratio() for header in headers}
    choices = [
        [header for header in headers if header in choice]
        for choice in product(*([*own, None] for own in kinds.values()))
    ]
    choices.sort(key=lambda choice: (-len(choice), -sum(map(likeness.__getitem__, choice))))
    chosen = next((choice for choice in choices if not choice or not _misfit(file, choice)), [])
    for own in kinds.values():
        rest = [header for header in chosen if header not in own]
        errors = {header: _misfit(file, [*rest, header]) for header in own}
        if len(fitting := [header for header in own if not errors[header]]) > 1:
            warn(
                f"{file} could go with any of {listing(fitting)}. The nearest by name is taken. "
                "Check `header`."
            )
        elif not fitting and _has_weights(file):
            warn(
                f"{file} gets none of {listing(own)}. {errors[max(own, key=likeness.__getitem__)]}"
            )
    return chosen


def _misfit(file: str, headers: Sequence[str]) -> RefinableError | None:
    try:
        with warnings.catch_warnings(action="ignore"), open_input(file, header=headers):
            return None
    except RefinableError as error:
        return error


def _has_weights(file: str) -> bool:
    with warnings.catch_warnings(action="ignore"), open_input(file) as reader:
        return bool(reader.contents.weights)
