rule generate:
    """Simulate one file of a sample that has `generate`."""
    input:
        planned.inputs("generate"),
    output:
        paths.GENERATED,
    log:
        "logs/generate/{sample}/{file}.log",
    benchmark:
        "logs/generate/{sample}/{file}.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("generate")
    resources:
        **planned.resources("generate"),
    params:
        job=planned.job("generate"),
        launch=planned.launch,
    shell:
        COMMAND


rule skim:
    """Read one input file, once: its objects and all its generator weights."""
    input:
        planned.inputs("skim"),
    output:
        paths.SKIM,
    log:
        "logs/skim/{sample}/{file}.log",
    benchmark:
        "logs/skim/{sample}/{file}.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("skim")
    resources:
        **planned.resources("skim"),
    params:
        job=planned.job("skim"),
        launch=planned.launch,
    shell:
        COMMAND


rule derive:
    """Run the processor: on the nominal, a calibration point or an alternative sample."""
    input:
        planned.inputs("derive"),
    output:
        paths.EVENTS,
    log:
        "logs/derive/{process}/{variation}.log",
    benchmark:
        "logs/derive/{process}/{variation}.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("derive")
    resources:
        **planned.resources("derive"),
    params:
        job=planned.job("derive"),
        launch=planned.launch,
    shell:
        COMMAND


rule weights:
    """Compute one group's weights for the events of the nominal set."""
    input:
        planned.inputs("weights"),
    output:
        paths.WEIGHTS,
    log:
        "logs/weights/{process}/{name}.log",
    benchmark:
        "logs/weights/{process}/{name}.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("weights")
    resources:
        **planned.resources("weights"),
    params:
        job=planned.job("weights"),
        launch=planned.launch,
    shell:
        COMMAND


rule cutflow:
    """Collect the nominal cut flows."""
    input:
        planned.inputs("cutflow"),
    output:
        report(paths.CUTFLOW, caption="../report/cutflow.rst", category="Events"),
    log:
        "logs/cutflow.log",
    benchmark:
        "logs/cutflow.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("cutflow")
    resources:
        **planned.resources("cutflow"),
    params:
        job=planned.job("cutflow"),
        launch=planned.launch,
    shell:
        COMMAND
