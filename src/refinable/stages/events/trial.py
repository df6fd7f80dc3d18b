"""The jobs of the events stage on the first events of a sample, in a scratch folder."""

import dataclasses
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from refinable.config import Config
from refinable.events.event_sets import CutStep, EventSet, read_event_set
from refinable.inputs.inspection import count_events
from refinable.inputs.skims import open_skim
from refinable.stages.common.job import File
from refinable.stages.events import plan, records, run
from refinable.stages.events.repeating import compared_in, require_repeatable
from refinable.variations.stored import read_weights

# An estimate from few weighted events may exceed the true sum of weights by this much.
_ESTIMATE_ERROR = 1.5


class Trial:
    def __init__(
        self, config: Config, sample: str, most: int, folder: Path, per_file: int | None = None
    ) -> None:
        """Skim about ``most`` events of ``sample`` into ``folder``, and ``per_file`` of a file."""
        self.config, self.folder = config, folder
        self.spec = config.samples[sample]
        self.skims: list[str] = []
        self.count = 0
        """Of the events read, or asked of the generator."""
        self.is_whole = True
        for file in self.spec.files:
            before, wanted = self.count, min(most - self.count, per_file or most)
            self.skims.append(self._skim(self.spec.owner or sample, file, wanted))
            self.is_whole &= self.count - before < wanted
            if self.count >= most:
                break

    def select(self, process: str, variation: str) -> EventSet:
        """Run the processor on the skims, and return the event set of this variation."""
        job, path = plan.selecting(self.config, process, variation), self._events(variation)

        def selected() -> dict[str, Any]:
            run.select(
                replace(job, inputs=records.Skims(self.skims), outputs=File(path)), is_trial=True
            )
            return compared_in(read_event_set(path))

        require_repeatable(selected)
        return read_event_set(path)

    def weigh(self, process: str, name: str, nominal: str) -> None:
        """Compute the weights ``name`` for the event set that `select` made as ``nominal``."""
        inputs = records.SelectedSkims(self.skims, self._events(nominal))
        output = File(str(self.folder / "weights.npz"))
        job = replace(plan.weighing(self.config, process, name), inputs=inputs, outputs=output)

        if self.spec.role and job.params.weights:
            # One sample of a sideband may lack a variation of the processor's that another has.
            known = read_event_set(inputs.events, with_features=False).variations
            if any(w.endswith(("Up", "Down")) and w not in known for w in job.params.weights):
                return

        def weights() -> dict[str, Any]:
            run.weights(job)
            return {"the weights": read_weights(output.path)}

        if job.params.function:
            require_repeatable(weights)
        else:
            run.weights(job)

    def extrapolated(self, events: EventSet) -> EventSet:
        """Return ``events`` with the weights in its cut flow scaled up to the whole sample."""
        given = self.spec.normalisation.get("sum_of_weights")
        counts = self.spec.role == "sideband"
        if self.is_whole or not (given or events.generated or counts):
            return events  # the sum of weights cancels
        # The `Runs` trees that were read count their own files only.
        factor = self._total(None if given or counts else len(self.skims)) / self.count
        if given and 1 < factor * events.sum_of_weights / given < _ESTIMATE_ERROR:
            factor = given / events.sum_of_weights
        cutflow = [CutStep(step, count, factor * total) for step, count, total in events.cutflow]
        return dataclasses.replace(events, cutflow=cutflow, weight=factor * events.weight)

    def _total(self, files: int | None) -> int:
        locations = list(self.spec.files.values())[:files]
        if self.spec.generate:
            return self.spec.generate["events"] * len(locations)
        return sum(count_events(location, **self.spec.reading) for location in locations)

    def _events(self, variation: str) -> str:
        return str(self.folder / f"events.{variation}.parquet")

    def _skim(self, sample: str, file: str, most: int) -> str:
        job, path = plan.skim(self.config, sample, file), str(self.folder / f"{file}.parquet")
        if self.spec.generate:
            name = Path(job.params.source).name
            generation, source = plan.generate(self.config, sample, name), str(self.folder / name)
            params = replace(generation.params, events=min(most, generation.params.events))
            run.generate(replace(generation, params=params, outputs=File(source)))
            read = replace(job.params, source=source, key=job.params.source)
            run.skim(replace(job, params=read, outputs=File(path)))
            self.count += params.events
        else:
            run.skim(replace(job, outputs=File(path)), most)
            self.count += open_skim(path).contents.events or 0
        return path
