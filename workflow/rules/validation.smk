rule validate:
    """Check one surrogate on held-out events, the two-sample test included."""
    input:
        planned.inputs("validate"),
    output:
        paths.DIAGNOSTICS,
        report(paths.DIAGNOSTICS_FIGURE, caption="../report/diagnostics.rst", category="Surrogates"),
    log:
        "logs/validate/{process}/{name}.log",
    benchmark:
        "logs/validate/{process}/{name}.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("validate")
    resources:
        **planned.resources("validate"),
    params:
        job=planned.job("validate"),
        launch=planned.launch,
    shell:
        COMMAND


rule closure:
    """Inject the generator's truth, and fit it back."""
    input:
        planned.inputs("closure"),
    output:
        paths.CLOSURE,
    log:
        "logs/closure.log",
    benchmark:
        "logs/closure.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("closure")
    resources:
        **planned.resources("closure"),
    params:
        job=planned.job("closure"),
        launch=planned.launch,
    shell:
        COMMAND


rule train_replica:
    """Train one surrogate on a bootstrap replica."""
    input:
        planned.inputs("train_replica"),
    output:
        paths.REPLICA_SURROGATE,
    log:
        "logs/train_replica/{replica}/{process}/{name}.log",
    benchmark:
        "logs/train_replica/{replica}/{process}/{name}.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("train_replica")
    resources:
        **planned.resources("train_replica"),
    params:
        job=planned.job("train_replica"),
        launch=planned.launch,
    shell:
        COMMAND


rule replica_fit:
    """Compare one replica's likelihood with the main one."""
    input:
        planned.inputs("replica_fit"),
    output:
        paths.REPLICA_FIT,
    log:
        "logs/replica_fit/{replica}.log",
    benchmark:
        "logs/replica_fit/{replica}.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("replica_fit")
    resources:
        **planned.resources("replica_fit"),
    params:
        job=planned.job("replica_fit"),
        launch=planned.launch,
    shell:
        COMMAND


rule simulation_statistics:
    """Widen the intervals for the replicas' scatter."""
    input:
        planned.inputs("simulation_statistics"),
    output:
        paths.SIMULATION_STATISTICS,
    log:
        "logs/simulation_statistics.log",
    benchmark:
        "logs/simulation_statistics.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("simulation_statistics")
    resources:
        **planned.resources("simulation_statistics"),
    params:
        job=planned.job("simulation_statistics"),
        launch=planned.launch,
    shell:
        COMMAND
