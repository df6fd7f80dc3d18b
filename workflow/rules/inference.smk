use rule refinable_job as poi_batch with:
    """With over eight POIs, find the intervals, limits, scans and impacts of four."""
    input:
        likelihood="results<channel_or_all>/likelihood",
    output:
        "results<channel_or_all>/pois/batch_{batch}.json",
    log:
        "logs<channel_or_all>/pois/batch_{batch}.log",
    priority: 6
    threads: planned.threads("poi_batch")
    resources:
        **planned.resources("poi_batch"),
    params:
        job=planned.job("poi_batch"),


use rule refinable_job as intervals with:
    """Find each POI's intervals."""
    input:
        likelihood="results<channel_or_all>/likelihood",
        # results/pois/batch_<n>.json, if there are many POIs
        batches=planned.reads("intervals", "batches"),
    output:
        "results<channel_or_all>/intervals.json",
        report(
            "results<channel_or_all>/intervals.csv",
            caption="../report/intervals.rst",
            category="Limits",
        ),
    log:
        "logs<channel_or_all>/intervals.log",
    priority: 6
    threads: planned.threads("intervals")
    resources:
        **planned.resources("intervals"),
    params:
        job=planned.job("intervals"),


use rule refinable_job as limits with:
    """Find the expected limits, the SM's p-value, CLs limits and the binned twin's intervals."""
    input:
        likelihood="results/likelihood",
        intervals="results/intervals.json",
        # results/pois/batch_<n>.json, if there are many POIs
        batches=planned.reads("limits", "batches"),
        # results/likelihood_binned, with `compare_binned`
        binned=planned.reads("limits", "binned"),
    output:
        "results/limits.json",
    log:
        "logs/limits.log",
    priority: 6
    threads: planned.threads("limits")
    resources:
        **planned.resources("limits"),
    params:
        job=planned.job("limits"),


use rule refinable_job as directions with:
    """Find the eigen-directions, the flat ones, and the limits from the linear terms."""
    input:
        likelihood="results/likelihood",
        limits="results/limits.json",
        # results/pois/batch_<n>.json, if there are many POIs
        batches=planned.reads("directions", "batches"),
    output:
        "results/directions.json",
    log:
        "logs/directions.log",
    priority: 6
    threads: planned.threads("directions")
    resources:
        **planned.resources("directions"),
    params:
        job=planned.job("directions"),


use rule refinable_job as energy_cut with:
    """Find the intervals from the events under one of `energy_cuts`."""
    input:
        # All that `merge` reads, for every channel
        planned.reads("energy_cut"),
    output:
        "results/energy_cuts/{feature}/{cut}.json",
    log:
        "logs/energy_cuts/{feature}/{cut}.log",
    threads: planned.threads("energy_cut")
    resources:
        **planned.resources("energy_cut"),
    params:
        job=planned.job("energy_cut"),


use rule refinable_job as impacts with:
    """Fit everything, and rank the nuisances."""
    input:
        likelihood="results/likelihood",
        # results/pois/batch_<n>.json, if there are many POIs
        batches=planned.reads("impacts", "batches"),
    output:
        "results/impacts/impacts.json",
        report("results/impacts/pulls.png", caption="../report/impacts.rst", category="Nuisances"),
        report(
            "results/impacts/correlations.png",
            caption="../report/impacts.rst",
            category="Nuisances",
        ),
        report("results/impacts/impacts.png", caption="../report/impacts.rst", category="Nuisances"),
        report(
            "results/impacts/breakdown.png", caption="../report/impacts.rst", category="Nuisances"
        ),
        "results/impacts/pulls.pdf",
        "results/impacts/correlations.pdf",
        "results/impacts/impacts.pdf",
        "results/impacts/breakdown.pdf",
    log:
        "logs/impacts.log",
    priority: 6
    threads: planned.threads("impacts")
    resources:
        **planned.resources("impacts"),
    params:
        job=planned.job("impacts"),


use rule refinable_job as scan_grid with:
    """Find the ranges of a scan."""
    input:
        # results/likelihood, and its binned twin or the replicas' if the scan draws them
        curves=planned.reads("scan_grid", "curves"),
    output:
        "results/scans/{scan}/grid.json",
    log:
        "logs/scans/{scan}/grid.log",
    threads: planned.threads("scan_grid")
    resources:
        **planned.resources("scan_grid"),
    params:
        job=planned.job("scan_grid"),


use rule refinable_job as scan_batch with:
    """Profile one strip of a scan's points."""
    input:
        grid="results/scans/{scan}/grid.json",
        # The same likelihoods as `scan_grid`
        curves=planned.reads("scan_batch", "curves"),
    output:
        "results/scans/{scan}/batch_{batch}.npz",
    log:
        "logs/scans/{scan}/batch_{batch}.log",
    threads: planned.threads("scan_batch")
    resources:
        **planned.resources("scan_batch"),
    params:
        job=planned.job("scan_batch"),


use rule refinable_job as scan with:
    """Join a scan's batches into contours."""
    input:
        grid="results/scans/{scan}/grid.json",
        # The same likelihoods as `scan_grid`
        curves=planned.reads("scan", "curves"),
        # results/scans/{scan}/batch_<n>.npz
        batches=planned.reads("scan", "batches"),
    output:
        "results/scans/{scan}/contours.json",
        "results/scans/{scan}/points.csv",
        report("results/scans/{scan}/contours.png", caption="../report/scan.rst", category="Limits"),
        "results/scans/{scan}/contours.pdf",
    log:
        "logs/scans/{scan}/contours.log",
    threads: planned.threads("scan")
    resources:
        **planned.resources("scan"),
    params:
        job=planned.job("scan"),


use rule refinable_job as toy_batch with:
    """Draw and fit one batch of toys."""
    input:
        likelihood="results/likelihood",
    output:
        "results/toys/{study}/batch_{batch}.npz",
    log:
        "logs/toys/{study}/batch_{batch}.log",
    threads: planned.threads("toy_batch")
    resources:
        **planned.resources("toy_batch"),
    params:
        job=planned.job("toy_batch"),


use rule refinable_job as toys with:
    """Compare a study's toys with Wilks and Wald."""
    input:
        likelihood="results/likelihood",
        # results/toys/{study}/batch_<n>.npz
        batches=planned.reads("toys", "batches"),
    output:
        "results/toys/{study}/summary.json",
        report("results/toys/{study}/summary.png", caption="../report/toys.rst", category="Toys"),
        "results/toys/{study}/summary.pdf",
    log:
        "logs/toys/{study}/summary.log",
    threads: planned.threads("toys")
    resources:
        **planned.resources("toys"),
    params:
        job=planned.job("toys"),
