from refinable.stages.events.rules import SkimRule

skimmed = SkimRule(planned.plan)


use rule refinable_job as generate with:
    """Simulate one file of a sample that has `generate`."""
    output:
        "results<channel_or_all>/samples/{sample}/{file}",
    log:
        "logs<channel_or_all>/generate/{sample}/{file}.log",
    threads: planned.threads("generate")
    resources:
        **planned.resources("generate"),
    params:
        job=planned.job("generate"),


use rule refinable_job as skim with:
    """Read one input file, once: its objects and all its generator weights."""
    input:
        # What `generate` wrote. One of the sample's `files` is known by its fingerprint, {file}.
        source=skimmed.generated,
    output:
        "results<channel_or_all>/skims/{sample}/{file}.parquet",
    log:
        "logs<channel_or_all>/skim/{sample}/{file}.log",
    threads: planned.threads("skim")
    resources:
        **planned.resources("skim"),
    params:
        job=skimmed.job,
        remembered=skimmed.remembered,


use rule refinable_job as derive with:
    """Run the processor: on the nominal, a calibration point or an alternative sample."""
    input:
        # results/skims/<sample>/<file>.parquet, for every file of the sample
        skims=planned.reads("derive", "skims"),
    output:
        "results<channel>/events/{process}/{variation}.parquet",
    log:
        "logs<channel>/derive/{process}/{variation}.log",
    threads: planned.threads("derive")
    resources:
        **planned.resources("derive"),
    params:
        job=planned.job("derive"),


use rule refinable_job as weights with:
    """Compute one group's weights, or the SMEFT terms, for the events of the nominal set."""
    input:
        events="results<channel>/events/{process}/nominal.parquet",
        # results/skims/<sample>/<file>.parquet, for every file of the sample
        skims=planned.reads("weights", "skims"),
    output:
        "results<channel>/weights/{process}/{name}.npz",
    log:
        "logs<channel>/weights/{process}/{name}.log",
    threads: planned.threads("weights")
    resources:
        **planned.resources("weights"),
    params:
        job=planned.job("weights"),


use rule refinable_job as cutflow with:
    """Collect the nominal cut flows, and check the cross sections and the PDF families."""
    input:
        # results/events/<process>/nominal.parquet, for every process, and a skim if it has a family
        events=planned.reads("cutflow"),
    output:
        report("results<channel>/cutflow.csv", caption="../report/cutflow.rst", category="Events"),
    log:
        "logs<channel>/cutflow.log",
    threads: planned.threads("cutflow")
    resources:
        **planned.resources("cutflow"),
    params:
        job=planned.job("cutflow"),
