rule features:
    """Draw a process's features under SMEFT variations."""
    input:
        planned.inputs("features"),
    output:
        report(paths.FEATURES_FIGURE, caption="../report/features.rst", category="Events"),
    log:
        "logs/features/{process}/{page}.log",
    benchmark:
        "logs/features/{process}/{page}.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("features")
    resources:
        **planned.resources("features"),
    params:
        job=planned.job("features"),
        launch=planned.launch,
    shell:
        COMMAND


rule report:
    """Write the one-page report."""
    input:
        planned.inputs("report"),
    output:
        paths.REPORT,
        paths.ALL_CONTOURS,
        paths.VERDICTS,
    log:
        "logs/report.log",
    benchmark:
        "logs/report.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("report")
    resources:
        **planned.resources("report"),
    params:
        job=planned.job("report"),
        launch=planned.launch,
    shell:
        COMMAND
