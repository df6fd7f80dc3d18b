rule train_compared:
    """Train a surrogate with a second learner, which stays out of the likelihood."""
    input:
        planned.inputs("train_compared"),
    output:
        paths.COMPARED_SURROGATE,
    log:
        "logs/train_compared/{process}/{name}.log",
    benchmark:
        "logs/train_compared/{process}/{name}.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("train_compared")
    resources:
        **planned.resources("train_compared"),
    params:
        job=planned.job("train_compared"),
        launch=planned.launch,
    shell:
        COMMAND


rule validate_compared:
    """Check it as the first was checked."""
    input:
        planned.inputs("validate_compared"),
    output:
        paths.COMPARED_DIAGNOSTICS,
        report(
            paths.COMPARED_FIGURE,
            caption="../report/diagnostics.rst",
            category="Compared learners",
        ),
    log:
        "logs/validate_compared/{process}/{name}.log",
    benchmark:
        "logs/validate_compared/{process}/{name}.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("validate_compared")
    resources:
        **planned.resources("validate_compared"),
    params:
        job=planned.job("validate_compared"),
        launch=planned.launch,
    shell:
        COMMAND
