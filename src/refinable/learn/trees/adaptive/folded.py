"""The events of all samples in one table, in which every fold is a range of rows."""

from collections.abc import Sequence
from itertools import pairwise
from math import ceil

import numpy as np
from numpy.typing import NDArray

from refinable.events.folds import fold_of
from refinable.learn.samples import Sample
from refinable.seeds import scramble, seed_from

_TRAINING_BUCKETS = 12


class FoldedRows:
    """Within a fold the events are shuffled, and the copies of one event are neighbours.

    A fold is made of buckets, whose scatter measures the noise of any sum over events.
    """

    def __init__(self, samples: Sequence[Sample], folds: int) -> None:
        ids = np.concatenate([sample.ids for sample in samples])
        keys = scramble(ids, seed_from("rows"))
        self.folds, self.per_fold = folds, ceil(_TRAINING_BUCKETS / (folds - 1))
        own = (keys % np.uint64(self.per_fold)).astype(np.intp)
        buckets = self.per_fold * fold_of(ids, folds) + own
        order = np.argsort(
            buckets.astype(np.uint64) << np.uint64(48) | keys >> np.uint64(16), kind="stable"
        )
        limits = np.searchsorted(buckets[order], np.arange(folds * self.per_fold + 1)).tolist()
        self.buckets = list(pairwise(limits))
        self._fold_limits = limits[:: self.per_fold]
        rows = np.empty(len(ids), dtype=np.intp)
        rows[order] = np.arange(len(ids))
        self.of_sample: list[NDArray[np.intp]] = np.split(
            rows, np.cumsum([len(sample.w) for sample in samples])[:-1]
        )
        """For each sample, the rows of its events."""
        self.x = np.empty((len(ids), samples[0].x.shape[1]), dtype=np.float32)
        with np.errstate(over="ignore"):
            for sample, places in zip(samples, self.of_sample, strict=True):
                self.x[places] = sample.x

    def __len__(self) -> int:
        return len(self.x)

    def held_out(self, fold: int) -> tuple[int, int]:
        """Return the range of rows that ``fold`` does not train on."""
        return self._fold_limits[fold], self._fold_limits[fold + 1]
