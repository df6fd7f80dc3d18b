rule merge:
    """Assemble the likelihood, or its fully binned twin."""
    input:
        planned.inputs("merge"),
    output:
        directory(paths.ANY_LIKELIHOOD),
    log:
        "logs/merge/{likelihood}.log",
    benchmark:
        "logs/merge/{likelihood}.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("merge")
    resources:
        **planned.resources("merge"),
    params:
        job=planned.job("merge"),
        launch=planned.launch,
    shell:
        COMMAND
