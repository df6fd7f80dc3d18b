"""The jobs from input files to event sets and their weight columns."""

from msgspec.structs import replace

from refinable.config import Config
from refinable.config.analysis import OBSERVED
from refinable.config.corrections import Central, applied_corrections, is_varied_by, unapplied
from refinable.config.families import member_names
from refinable.config.nuisances import SIDES, Group
from refinable.config.samples import SampleSpec
from refinable.config.smeft_samples import reweighted_terms, sampled_terms
from refinable.errors import RefinableError
from refinable.events.normalisation import Normalisation
from refinable.names import NOMINAL, SMEFT
from refinable.seeds import seed_from
from refinable.stages.common import paths
from refinable.stages.common.fingerprints import fingerprints
from refinable.stages.common.job import File, Job, Nothing
from refinable.stages.events import records
from refinable.stages.events.blinding import control_regions, unblinding_record
from refinable.storage import is_url
from refinable.variations.family import Family

_APPLIED = "applied."
_KINDS_THAT_COUNT = ("btag", "btag_shape")


def generate(config: Config, sample: str, file: str) -> records.Generate:
    """Return the job that simulates one file of a sample."""
    path = paths.GENERATED.format(sample=sample, file=file)
    settings = config.samples[sample].part_with(path).generate
    assert settings
    used = {key: settings[key] for key in ("function", "events", "options")}
    return Job(
        f"simulate file {file} of {sample}",
        Nothing(),
        records.Generation(**used, seed=seed_from(sample, file), fingerprints=fingerprints(used)),
        File(path),
    )


def skim(config: Config, sample: str, file: str) -> records.Skim:
    """Return the job that reads one file of a sample."""
    spec = config.samples[sample].part_with(file)
    location, headers = spec.files[file], spec.reading["header"]
    stored = [header for header in headers if header not in spec.made]
    return Job(
        f"read {location}",
        records.Source(
            None if is_url(location) else location, [h for h in headers if h in spec.made]
        ),
        records.Reading(
            location,
            fingerprints(spec.reading | {"header": stored}),
            key=None if spec.generate or location in spec.made else file.partition("-")[0],
            **spec.reading,
        ),
        File(paths.SKIM.format(sample=sample, file=file)),
    )


def unblind(config: Config) -> records.Unblind:
    """Return the job that records when all the observed data was first opened."""
    if not (path := unblinding_record(config)):
        raise RefinableError("The analysis is blind. To unblind, write `blind: false` under data.")
    return Job("unblind the observed data", Nothing(), Nothing(), File(path))


def derive(config: Config, process: str, variation: str) -> records.Derive:
    """Return the job that makes a process's nominal, shifted or alternative event set."""
    job, spec = (
        selecting(config, process, variation),
        config.samples[_sample(config, process, variation)],
    )
    if not spec.batches:
        return job

    def batches(part: str, of: str) -> list[str]:
        own = (batch for batch in spec.batches if _part_of(batch) == part)
        return [paths.EVENTS_BATCH.format(process=process, variation=of, batch=b) for b in own]

    shares = {name: part.share for name, part in job.params.samples.items() if job.params.shift}
    inputs = records.Skims(
        [],
        batches={part: batches(part, variation) for part in spec.parts or [""]},
        unshifted={p: batches(p, NOMINAL) for p in shares if shares[p].fiducial_cross_section},
    )
    return replace(job, inputs=inputs, params=replace(job.params, order=list(spec.files)))


def derive_batch(config: Config, process: str, variation: str, batch: str) -> records.Derive:
    """Return the job that selects those events in one batch of the sample's files."""
    sample = _sample(config, process, variation)
    job, spec = selecting(config, process, variation, with_files=False), config.samples[sample]
    part = spec.parts.get(_part_of(batch), spec)
    params = replace(job.params, metadata=part.metadata).treated(_treatment(config, part))
    kinds = enumerate(central.kind for central in params.corrections)
    tallies = [_tallies(config, sample, f"{_APPLIED}{n}", kind, batch) for n, kind in kinds]
    own = skims(config, sample, batch)
    return Job(
        f"{job.description}, batch {batch}",
        replace(job.inputs, skims=own, tallies=tallies if any(tallies) else []),
        params,
        File(paths.EVENTS_BATCH.format(process=process, variation=variation, batch=batch)),
    )


def tally(config: Config, sample: str, factor: str, batch: str) -> records.Tally:
    """Return the job that counts a batch's jets, for a b-tag nuisance or an applied correction."""
    if group := config.groups.get(factor):
        settings = {"kind": group.kind, **group.source}
    else:
        spec = config.samples[sample]
        process = spec.parts.get(_part_of(batch), spec).owner or sample.partition(".")[0]
        applied = applied_corrections(config.groups.values(), process)
        settings = applied[int(factor.removeprefix(_APPLIED))]
    return Job(
        f"count the jets of {sample} for {factor}, batch {batch}",
        records.Skims(skims(config, sample, batch)),
        records.Tallied(_central(settings), is_varied=bool(group)),
        File(paths.TALLY.format(sample=sample, factor=factor, batch=batch)),
    )


def _tallies(config: Config, sample: str, factor: str, kind: str, batch: str) -> list[str]:
    """Of several samples each has its own efficiencies, so only its own batches count."""
    batches = config.samples[sample].batches if kind in _KINDS_THAT_COUNT else {}
    own = (each for each in batches if _part_of(each) == _part_of(batch))
    return [paths.TALLY.format(sample=sample, factor=factor, batch=each) for each in own]


def _part_of(batch: str) -> str:
    return batch.rpartition("_")[0]


def _sample(config: Config, process: str, variation: str) -> str:
    if own := _split(variation)[0]:
        return f"{process}.{own}"
    group = config.groups.get(variation.partition(".")[0])
    return f"{process}.{variation}" if group and group.samples else process


def _split(variation: str) -> tuple[str, str]:
    """`smeft.<sample>` if the variation is of such a sample, and the rest of its name."""
    words = variation.split(".")
    count = 2 * (words[0] == SMEFT)
    return ".".join(words[:count]), ".".join(words[count:])


def selecting(
    config: Config, process: str, variation: str, with_files: bool = True
) -> records.Derive:
    """Return the job that selects such a set from all the sample's skims."""
    name, _, label = _split(variation)[1].partition(".")
    group, sample = config.groups.get(name), _sample(config, process, variation)
    spec, code, shift = config.samples[sample], config.processor, None
    corrections = applied_corrections(config.groups.values(), process)
    if spec.processor_options is not None:
        code = code | {"options": spec.processor_options}
    if group and not group.samples:
        point = next(point for point in group.points if _label(point) == label)
        named = dict(zip(group.arguments, point, strict=True))
        shift = records.Shift(named, fingerprints=fingerprints(group.source), **group.source)
        if group.kind == "jer":
            is_applied = any(is_varied_by(central, group) for central in corrections)
            shift = replace(shift, smearing="absolute" if is_applied else "relative")
    return Job(
        f"select the events of {process} ({variation})",
        records.Skims(
            skims(config, sample) if with_files else [],
            unblinded=unblinding_record(config, process),
        ),
        records.Selection(
            records.Processor(code["class"], code["options"], fingerprints(code)),
            None if sample != process else _reweighting_to_sm(config, process),
            shift,
            is_observed=process == OBSERVED,
            is_estimate=process != OBSERVED and config.processes[process].is_estimate,
            corrections=list(map(_central, corrections)),
            metadata=spec.metadata,
            samples=_parts(config, spec) if with_files else {},
            duplicates=_duplicates(config, process) if with_files else None,
            control_regions=control_regions(config, process),
        ).treated(_treatment(config, spec)),
        File(paths.EVENTS.format(process=process, variation=variation)),
    )


def _duplicates(config: Config, process: str) -> records.Duplicates | None:
    if process == OBSERVED:
        data = config.values["data"]
        return records.Duplicates(data["observed"].get("duplicates"), data["blind"])
    if not (sideband := config.values["processes"][process].get("sideband")):
        return None
    return records.Duplicates(None if sideband is True else sideband.get("duplicates"), False)


def _treatment(config: Config, spec: SampleSpec) -> records.Treatment | None:
    """A subtracted sample is corrected and reweighted as it is in its own process."""
    if not (spec.role and spec.owner):
        return spec.role and records.Treatment(spec.role)
    corrections = list(map(_central, applied_corrections(config.groups.values(), spec.owner)))
    return records.Treatment(spec.role, corrections, _reweighting_to_sm(config, spec.owner))


def _central(settings: Central) -> records.Central:
    return records.Central(fingerprints=fingerprints(settings), **settings)


def _parts(config: Config, spec: SampleSpec) -> dict[str, records.Part]:
    places = {file: index for index, file in enumerate(spec.files)}
    parts = {}
    for name, part in spec.parts.items():
        own, share = [places[file] for file in part.files], _share_of(spec, part)
        parts[name] = records.Part(own, share, part.metadata, _treatment(config, part))
    return parts


def _share_of(whole: SampleSpec, part: SampleSpec) -> Normalisation:
    """Rounded, so that a factor common to all the cross sections reruns nothing."""
    keys = ("cross_section", "fiducial_cross_section", "per_weight")
    total = next((whole.normalisation[key] for key in keys if key in whole.normalisation), 1.0)
    own = part.normalisation
    return Normalisation(**own | {k: float(f"{own[k] / total:.12g}") for k in keys if k in own})


def weights(config: Config, process: str, name: str) -> records.Weights:
    """Return the job that gives a process a group's weights, or the SMEFT terms."""
    batches = config.samples[process].batches
    if _duplicates(config, process) and config.groups[name].kind != "weights":
        batches = {}  # they still hold the duplicates
    job = weighing(config, process, name, with_files=not batches)
    if job.params.sampled:
        names = config.processes[process].smeft_samples
        samples = dict(zip(names, smeft_events(config, process), strict=True))
        job = replace(job, inputs=replace(job.inputs, samples=samples))
        if not job.params.polynomial:
            return replace(job, inputs=replace(job.inputs, skims=[]))
    if job.params.kind == "weights":
        folders = [paths.SLIM_SKIMS.format(process=process, batch=each) for each in batches]
        return replace(job, inputs=replace(job.inputs, slim=folders))
    own = [paths.WEIGHTS_BATCH.format(process=process, name=name, batch=each) for each in batches]
    return replace(job, inputs=replace(job.inputs, batches=own))


def slim(config: Config, process: str, batch: str) -> records.Slim:
    """Return the job that keeps the generator's weights of one batch, for all nuisances."""
    events = paths.EVENTS_BATCH.format(process=process, variation=NOMINAL, batch=batch)
    return Job(
        f"keep the generator's weights of {process}, batch {batch}",
        records.SelectedSkims(skims(config, process, batch), events),
        Nothing(),
        File(paths.SLIM_SKIMS.format(process=process, batch=batch)),
    )


def weights_batch(config: Config, process: str, name: str, batch: str) -> records.Weights:
    """Return the job that computes them for one batch of the process's files."""
    params = _weighting(config, process, name)
    events = paths.EVENTS_BATCH.format(process=process, variation=NOMINAL, batch=batch)
    tallies = _tallies(config, process, name, params.kind, batch)
    return Job(
        f"compute the {name} weights of {process}, batch {batch}",
        records.SelectedSkims(skims(config, process, batch), events, tallies),
        params,
        File(paths.WEIGHTS_BATCH.format(process=process, name=name, batch=batch)),
    )


def weighing(config: Config, process: str, name: str, with_files: bool = True) -> records.Weights:
    """Return the job that computes them from all the process's skims."""
    params = _weighting(config, process, name)
    if name == SMEFT and config.processes[process].smeft_samples:
        params = replace(params, sampled=_sampled(config, process))
    if with_files and params.kind in _KINDS_THAT_COUNT:
        parts = _parts(config, config.samples[process]).values()
        params = replace(params, samples=[part.skims for part in parts])
    return Job(
        f"compute the {name} weights of {process}",
        records.SelectedSkims(
            skims(config, process) if with_files else [], nominal_events(process)
        ),
        params,
        File(paths.WEIGHTS.format(process=process, name=name)),
    )


def _sampled(config: Config, name: str) -> records.Sampled:
    process, whole = config.processes[name], polynomial(config, name)
    contents = [own.content for own in process.smeft_samples.values()]
    return records.Sampled(
        whole.pois,
        whole.degree,
        list(map(list, sampled_terms(contents, whole.pois, whole.degree))),
        _share_of(process.sample, process.sample),
        {
            key: (own.content, _share_of(process.sample, own.sample))
            for key, own in process.smeft_samples.items()
        },
    )


def _weighting(config: Config, process: str, name: str) -> records.Weighting:
    if name == SMEFT:
        params = records.Weighting(SMEFT, reweighted_polynomial(config, process))
    else:
        group = config.groups[name]
        params = records.Weighting(
            group.kind,
            parameters=group.arguments,
            points=group.points,
            fingerprints=fingerprints(group.source),
            **group.source | {"family": _family(group)},
        )
        if group.kind != "weights":
            applied = applied_corrections(config.groups.values(), process)
            smearings = [_central(central) for central in applied if central["kind"] == "jer"]
            params = replace(params, calibrations=smearings)
    return params


def cutflow(config: Config) -> records.Cutflow:
    """Return the job that collects the cut flows, and checks what concerns a whole sample."""
    normalisations = {
        name: Normalisation(**config.samples[name].normalisation) for name in config.processes
    }
    samples = {
        name: {key: part.normalisation["cross_section"] for key, part in spec.parts.items()}
        for name, spec in config.samples.items()
        if name in config.processes and spec.parts and "cross_section" in spec.normalisation
    }
    missing = unapplied(config.groups.values()) if OBSERVED in config.samples else []
    whole = [members for name in config.processes for members in families(config, name)]
    observed = [OBSERVED] * (OBSERVED in config.samples)
    return Job(
        "write the cut flow",
        {name: nominal_events(name) for name in (*config.processes, *observed)}
        | {members.skim: members.skim for members in whole},
        records.Yields(config.values["luminosity"], normalisations, whole, samples, missing),
        File(paths.CUTFLOW),
    )


def families(config: Config, process: str) -> list[records.Members]:
    """Return each `weight_family` of a process, with a skim of each sample to check it on."""
    spec = config.samples[process]
    groups = {g.entry: g for g in config.groups.values() if process in g.processes}
    return [
        records.Members(
            entry,
            paths.SKIM.format(sample=process, file=next(iter(part.files))),
            list(member_names(config.values["nuisances"][entry]).values()),
            family,
        )
        for entry, group in groups.items()
        if (family := _family(group))
        for part in spec.parts.values() or [spec]
    ]


def _family(group: Group) -> Family | None:
    return Family(**group.source["family"]) if "family" in group.source else None


def skims(config: Config, sample: str, batch: str | None = None) -> list[str]:
    """Return the paths of a sample's skims, or of those in one of its batches."""
    spec = config.samples[sample]
    if batch and batch not in spec.batches:
        raise RefinableError(f"{sample} has no batch `{batch}`. Its files have changed.")
    files = spec.batches[batch] if batch else spec.files
    owners = {file: part.owner for part in spec.parts.values() if part.owner for file in part.files}
    return [paths.SKIM.format(sample=owners.get(file, sample), file=file) for file in files]


def nominal_events(process: str) -> str:
    """Return the path of a process's nominal event set."""
    return paths.EVENTS.format(process=process, variation=NOMINAL)


def smeft_events(config: Config, process: str, shift: str = "") -> list[str]:
    """Return the paths of the event sets of a process's SMEFT samples, under a shift or none."""
    return [
        paths.EVENTS.format(process=process, variation=f"{SMEFT}.{name}.{shift}".rstrip("."))
        for name in config.processes[process].smeft_samples
    ]


def observed_events(config: Config) -> str | None:
    """Return the path of the observed event set, or None while the analysis is blind."""
    return None if config.values["data"]["blind"] else nominal_events(OBSERVED)


def varied_inputs(process: str, group: Group) -> str | list[str]:
    """Return the path of a group's weights, or those of its event sets, point by point."""
    if not group.has_own_events:
        return paths.WEIGHTS.format(process=process, name=group.name)
    return [paths.EVENTS.format(process=process, variation=name) for name in variation_names(group)]


def variation_names(group: Group) -> list[str]:
    """Return the names of the event sets of a calibration or of alternative samples."""
    if group.samples and len(group.points) == 1:
        return [group.name]
    labels = SIDES if group.samples else map(_label, group.points)
    return [f"{group.name}.{label}" for label in labels]


def _label(point: list[float]) -> str:
    # By value, so that a point added to the list leaves the other event sets as they are.
    return "_".join(repr(value + 0.0).removesuffix(".0").replace("+", "") for value in point)


def polynomial(config: Config, process: str) -> records.Polynomial:
    """Return how a process's weights depend on the POIs."""
    smeft = config.processes[process].smeft
    assert smeft
    return records.Polynomial(**{key: smeft[key] for key in records.Polynomial.__struct_fields__})


def reweighted_polynomial(config: Config, process: str) -> records.Polynomial | None:
    """Return the part of that which a process's own weights must give, if there is any."""
    whole = polynomial(config, process)
    contents = [own.content for own in config.processes[process].smeft_samples.values()]
    if not (terms := reweighted_terms(contents, whole.pois, whole.degree)):
        return None
    pois = sorted({poi for term in terms for poi in term})
    return replace(whole, pois=pois, degree=max(map(len, terms)))


def _reweighting_to_sm(config: Config, process: str) -> records.Polynomial | None:
    smeft = config.processes[process].smeft if process in config.processes else None
    is_elsewhere = smeft and not smeft["simulated_at_sm"]
    return reweighted_polynomial(config, process) if is_elsewhere else None
