use rule refinable_job as features with:
    """Draw a process's features under SMEFT variations."""
    input:
        events="results<channel>/events/{process}/nominal.parquet",
        smeft="results<channel>/weights/{process}/smeft.npz",
    output:
        report(
            "results<channel>/features/{process}/{page}.png",
            caption="../report/features.rst",
            category="Events",
        ),
    log:
        "logs<channel>/features/{process}/{page}.log",
    benchmark:
        "logs<channel>/features/{process}/{page}.tsv"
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
        closure="results/closure.json",
        # Each channel's cutflow.csv and intervals.json, and what `validate`, `validate_compared`
        # and `features` wrote for it
        channels=planned.reads("report", "channels"),
        # All that the rules of these names wrote
        impacts=planned.reads("report", "impacts"),
        scans=planned.reads("report", "scans"),
        toys=planned.reads("report", "toys"),
        # What `simulation_statistics` wrote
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
