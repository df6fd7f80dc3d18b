rule train:
    """Train one surrogate, resuming from its checkpoint."""
    input:
        planned.inputs("train"),
    output:
        paths.SURROGATE,
    log:
        "logs/train/{process}/{name}.log",
    benchmark:
        "logs/train/{process}/{name}.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("train")
    resources:
        **planned.resources("train"),
    params:
        job=planned.job("train"),
        launch=planned.launch,
    shell:
        COMMAND


rule evaluate:
    """Turn one group's surrogates into columns on a process's held-out events."""
    input:
        planned.inputs("evaluate"),
    output:
        paths.COLUMNS,
    log:
        "logs/evaluate/{process}/{name}.log",
    benchmark:
        "logs/evaluate/{process}/{name}.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("evaluate")
    resources:
        **planned.resources("evaluate"),
    params:
        job=planned.job("evaluate"),
        launch=planned.launch,
    shell:
        COMMAND
