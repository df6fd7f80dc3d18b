use rule refinable_job as features with:
    """Draw a process's features under SMEFT variations."""
    input:
        events="results/events/{process}/nominal.parquet",
        smeft="results/weights/{process}/smeft.npz",
    output:
        report(
            "results/features/{process}/{page}.png",
            caption="../report/features.rst",
            category="Events",
        ),
    log:
        "logs/features/{process}/{page}.log",
    benchmark:
        "logs/features/{process}/{page}.tsv"
    threads: planned.threads("features")
    resources:
        **planned.resources("features"),
    params:
        job=planned.job("features"),


use rule refinable_job as report with:
    """Write the one-page report."""
    input:
        likelihood="results/likelihood",
        intervals="results/intervals.json",
        cutflow="results/cutflow.csv",
        closure="results/closure.json",
        # All that the rules of these names wrote
        impacts=planned.reads("report", "impacts"),
        scans=planned.reads("report", "scans"),
        toys=planned.reads("report", "toys"),
        features=planned.reads("report", "features"),
        # What `validate`, `validate_compared` and `simulation_statistics` wrote
        surrogates=planned.reads("report", "surrogates"),
        compared=planned.reads("report", "compared"),
        statistics=planned.reads("report", "statistics"),
    output:
        "results/report.html",
        "results/contours.png",
        "results/verdicts.json",
    log:
        "logs/report.log",
    benchmark:
        "logs/report.tsv"
    threads: planned.threads("report")
    resources:
        **planned.resources("report"),
    params:
        job=planned.job("report"),
