rule intervals:
    """Find each POI's intervals."""
    input:
        planned.inputs("intervals"),
    output:
        paths.INTERVALS,
        report(paths.INTERVALS_TABLE, caption="../report/intervals.rst", category="Limits"),
    log:
        "logs/intervals.log",
    benchmark:
        "logs/intervals.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("intervals")
    resources:
        **planned.resources("intervals"),
    params:
        job=planned.job("intervals"),
        launch=planned.launch,
    shell:
        COMMAND


rule impacts:
    """Fit everything, and rank the nuisances."""
    input:
        planned.inputs("impacts"),
    output:
        paths.IMPACTS,
        [
            report(figure, caption="../report/impacts.rst", category="Nuisances")
            for figure in paths.IMPACT_FIGURES
        ],
    log:
        "logs/impacts.log",
    benchmark:
        "logs/impacts.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("impacts")
    resources:
        **planned.resources("impacts"),
    params:
        job=planned.job("impacts"),
        launch=planned.launch,
    shell:
        COMMAND


rule scan_grid:
    """Find the ranges of a scan."""
    input:
        planned.inputs("scan_grid"),
    output:
        paths.SCAN_GRID,
    log:
        "logs/scans/{scan}/grid.log",
    benchmark:
        "logs/scans/{scan}/grid.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("scan_grid")
    resources:
        **planned.resources("scan_grid"),
    params:
        job=planned.job("scan_grid"),
        launch=planned.launch,
    shell:
        COMMAND


rule scan_batch:
    """Profile one strip of a scan's points."""
    input:
        planned.inputs("scan_batch"),
    output:
        paths.SCAN_BATCH,
    log:
        "logs/scans/{scan}/batch_{batch}.log",
    benchmark:
        "logs/scans/{scan}/batch_{batch}.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("scan_batch")
    resources:
        **planned.resources("scan_batch"),
    params:
        job=planned.job("scan_batch"),
        launch=planned.launch,
    shell:
        COMMAND


rule scan:
    """Join a scan's batches into contours."""
    input:
        planned.inputs("scan"),
    output:
        paths.SCAN,
        paths.SCAN_TABLE,
        report(paths.SCAN_FIGURE, caption="../report/scan.rst", category="Limits"),
    log:
        "logs/scans/{scan}/contours.log",
    benchmark:
        "logs/scans/{scan}/contours.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("scan")
    resources:
        **planned.resources("scan"),
    params:
        job=planned.job("scan"),
        launch=planned.launch,
    shell:
        COMMAND


rule toy_batch:
    """Draw and fit one batch of toys."""
    input:
        planned.inputs("toy_batch"),
    output:
        paths.TOY_BATCH,
    log:
        "logs/toys/{study}/batch_{batch}.log",
    benchmark:
        "logs/toys/{study}/batch_{batch}.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("toy_batch")
    resources:
        **planned.resources("toy_batch"),
    params:
        job=planned.job("toy_batch"),
        launch=planned.launch,
    shell:
        COMMAND


rule toys:
    """Compare a study's toys with Wilks and Wald."""
    input:
        planned.inputs("toys"),
    output:
        paths.TOYS,
        report(paths.TOYS_FIGURE, caption="../report/toys.rst", category="Toys"),
    log:
        "logs/toys/{study}/summary.log",
    benchmark:
        "logs/toys/{study}/summary.tsv"
    conda:
        ENVIRONMENT
    threads: planned.threads("toys")
    resources:
        **planned.resources("toys"),
    params:
        job=planned.job("toys"),
        launch=planned.launch,
    shell:
        COMMAND
