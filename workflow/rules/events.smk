from refinable.execution.skim_rule import SkimRule

skimmed = SkimRule(planned)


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
        # What `generate` or a host's rule wrote. Any other file is known by its fingerprint.
        source=skimmed.generated,
    output:
        "results<channel_or_all>/skims/{sample}/{file}.parquet",
    log:
        "logs<channel_or_all>/skim/{sample}/{file}.log",
    priority: 1
    threads: planned.threads("skim")
    resources:
        **planned.resources("skim"),
    params:
        job=skimmed.job,
        remembered=skimmed.remembered,


use rule refinable_job as unblind with:
    """Say that all the observed data is about to be opened, and record when it first was."""
    output:
        update("results<channel>/unblinded.json"),
    log:
        "logs<channel>/unblind.log",
    priority: 9
    localrule: True
    threads: planned.threads("unblind")
    resources:
        **planned.resources("unblind"),
    params:
        job=planned.job("unblind"),


use rule refinable_job as tally with:
    """Count the jets in one batch of files, for the efficiencies behind a b-tag factor."""
    input:
        # results/skims/<sample>/<file>.parquet, for the files of the batch
        skims=planned.reads("tally", "skims"),
    output:
        "results<channel>/batches/{sample}/tally.{factor}/{batch}.npz",
    log:
        "logs<channel>/tally/{sample}/{factor}/{batch}.log",
    threads: planned.threads("tally")
    resources:
        **planned.resources("tally"),
    params:
        job=planned.job("tally"),


use rule refinable_job as derive_batch with:
    """Run the processor on one batch of files, if a sample has too many for one job."""
    input:
        # results/skims/<sample>/<file>.parquet, for the files of the batch
        skims=planned.reads("derive_batch", "skims"),
        # For b-tag factors, what `tally` wrote for every batch
        tallies=planned.reads("derive_batch", "tallies"),
        unblinded=planned.reads("derive_batch", "unblinded"),
    output:
        "results<channel>/batches/{process}/events.{variation}/{batch}.parquet",
    log:
        "logs<channel>/derive_batch/{process}/{variation}/{batch}.log",
    threads: planned.threads("derive_batch")
    resources:
        **planned.resources("derive_batch"),
    params:
        job=planned.job("derive_batch"),


use rule refinable_job as derive with:
    """Run the processor: on the nominal, a calibration point or an alternative sample."""
    input:
        # results/skims/<sample>/<file>.parquet, for every file of the sample
        skims=planned.reads("derive", "skims"),
        # Or what `derive_batch` made of them
        batches=planned.reads("derive", "batches"),
        unshifted=planned.reads("derive", "unshifted"),
        # For the observed data in all regions, what `unblind` wrote
        unblinded=planned.reads("derive", "unblinded"),
    output:
        "results<channel>/events/{process}/{variation}.parquet",
    log:
        "logs<channel>/derive/{process}/{variation}.log",
    priority: 2
    threads: planned.threads("derive")
    resources:
        **planned.resources("derive"),
    params:
        job=planned.job("derive"),


use rule refinable_job as slim with:
    """Keep the generator's weights of one batch's selected events, for all nuisances to read."""
    input:
        events="results<channel>/batches/{process}/events.nominal/{batch}.parquet",
        # results/skims/<sample>/<file>.parquet, for the files of the batch
        skims=planned.reads("slim", "skims"),
    output:
        directory("results<channel>/batches/{process}/slim/{batch}"),
    log:
        "logs<channel>/slim/{process}/{batch}.log",
    threads: planned.threads("slim")
    resources:
        **planned.resources("slim"),
    params:
        job=planned.job("slim"),


use rule refinable_job as weights_batch with:
    """Compute one group's scale factors, or the SMEFT terms, for one batch of files."""
    input:
        events="results<channel>/batches/{process}/events.nominal/{batch}.parquet",
        # results/skims/<sample>/<file>.parquet, for the files of the batch
        skims=planned.reads("weights_batch", "skims"),
        # For b-tag factors, what `tally` wrote for every batch
        tallies=planned.reads("weights_batch", "tallies"),
    output:
        "results<channel>/batches/{process}/weights.{name}/{batch}.npz",
    log:
        "logs<channel>/weights_batch/{process}/{name}/{batch}.log",
    threads: planned.threads("weights_batch")
    resources:
        **planned.resources("weights_batch"),
    params:
        job=planned.job("weights_batch"),


use rule refinable_job as weights with:
    """Compute one group's weights, or the SMEFT terms, for the events of the nominal set."""
    input:
        events="results<channel>/events/{process}/nominal.parquet",
        # results/skims/<sample>/<file>.parquet, for every file of the sample
        skims=planned.reads("weights", "skims"),
        # Or what `slim` or `weights_batch` made of them
        slim=planned.reads("weights", "slim"),
        batches=planned.reads("weights", "batches"),
        # For the SMEFT terms, results/events/{process}/smeft.<sample>.parquet
        samples=planned.reads("weights", "samples"),
    output:
        "results<channel>/weights/{process}/{name}.npz",
    log:
        "logs<channel>/weights/{process}/{name}.log",
    priority: 3
    threads: planned.threads("weights")
    resources:
        **planned.resources("weights"),
    params:
        job=planned.job("weights"),


use rule refinable_job as cutflow with:
    """Collect the nominal cut flows, and check the cross sections and the PDF families."""
    input:
        # results/events/<process>/nominal.parquet, for every process and the data, and a skim for a family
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
