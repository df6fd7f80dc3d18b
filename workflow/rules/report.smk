if planned.transfers_files:

    # It reads the logs of all jobs.
    localrules:
        report,


use rule refinable_job as goodness_of_fit with:
    """Test whether the fitted model describes the data."""
    input:
        likelihood="results/likelihood",
        limits="results/limits.json",
        # Each channel's nominal event sets, and its observed one if any of that may be seen
        events=planned.reads("goodness_of_fit", "events"),
    output:
        "results/goodness_of_fit.json",
    log:
        "logs/goodness_of_fit.log",
    threads: planned.threads("goodness_of_fit")
    resources:
        **planned.resources("goodness_of_fit"),
    params:
        job=planned.job("goodness_of_fit"),


use rule refinable_job as distributions with:
    """Fill histograms of the model and the data, before and after the fit."""
    input:
        likelihood="results/likelihood",
        limits="results/limits.json",
        # Each channel's nominal event sets, and its observed one if any of that may be seen
        events=planned.reads("distributions", "events"),
    output:
        "results/distributions.json",
        report("results/yields.csv", caption="../report/yields.rst", category="Events"),
    log:
        "logs/distributions.log",
    priority: 6
    threads: planned.threads("distributions")
    resources:
        **planned.resources("distributions"),
    params:
        job=planned.job("distributions"),


use rule refinable_job as features with:
    """Draw a process's features under SMEFT variations."""
    input:
        events="results<channel>/events/{process}/nominal.parquet",
        smeft="results<channel>/weights/{process}/smeft.npz",
        samples=planned.reads("features", "samples"),
    output:
        report(
            "results<channel>/features/{process}/{page}.png",
            caption="../report/features.rst",
            category="Events",
        ),
        "results<channel>/features/{process}/{page}.pdf",
    log:
        "logs<channel>/features/{process}/{page}.log",
    threads: planned.threads("features")
    resources:
        **planned.resources("features"),
    params:
        job=planned.job("features"),


use rule refinable_job as figures with:
    """Draw the figures for a paper from the stored results."""
    input:
        intervals="results/intervals.json",
        limits="results/limits.json",
        directions="results/directions.json",
        distributions="results/distributions.json",
        impacts="results/impacts/impacts.json",
        # What `energy_cut` wrote
        energy_cuts=planned.reads("figures", "energy_cuts"),
        # What `simulation_statistics` and `toys` wrote, which can replace the intervals
        statistics=planned.reads("figures", "statistics"),
        toys=planned.reads("figures", "toys"),
    output:
        report(
            directory("results/figures"),
            patterns=["{name}.png"],
            caption="../report/figures.rst",
            category="Figures",
        ),
    log:
        "logs/figures.log",
    priority: 6
    threads: planned.threads("figures")
    resources:
        **planned.resources("figures"),
    params:
        job=planned.job("figures"),


use rule refinable_job as report with:
    """Write the one-page report."""
    input:
        likelihood="results/likelihood",
        intervals="results/intervals.json",
        limits="results/limits.json",
        directions="results/directions.json",
        yields="results/yields.csv",
        figures="results/figures",
        closure="results/closure.json",
        # Each channel's cutflow.csv and intervals.json, and what `validate`, `validate_compared`
        # and `features` wrote for it
        channels=planned.reads("report", "channels"),
        # All that the rules of these names wrote
        goodness_of_fit=planned.reads("report", "goodness_of_fit"),
        energy_cuts=planned.reads("report", "energy_cuts"),
        impacts=planned.reads("report", "impacts"),
        scans=planned.reads("report", "scans"),
        toys=planned.reads("report", "toys"),
        # What `simulation_statistics` wrote
        statistics=planned.reads("report", "statistics"),
        # results/synchronisation.json, with `learned_bins.synchronise`
        synchronisation=planned.reads("report", "synchronisation"),
    output:
        "results/report.html",
        "results/contours.png",
        "results/verdicts.json",
        "results/contours.pdf",
    log:
        "logs/report.log",
    threads: planned.threads("report")
    resources:
        **planned.resources("report"),
    params:
        job=planned.job("report"),


use rule refinable_job as hepdata with:
    """Write a HEPData submission, on request."""
    input:
        likelihood="results/likelihood",
        limits="results/limits.json",
        directions="results/directions.json",
        verdicts="results/verdicts.json",
        impacts="results/impacts/impacts.json",
        # Each scan's contours.json and points.csv
        scans=planned.reads("hepdata", "scans"),
    output:
        "results/hepdata/submission.yaml",
        "results/hepdata.tar.gz",
    log:
        "logs/hepdata.log",
    threads: planned.threads("hepdata")
    resources:
        **planned.resources("hepdata"),
    params:
        job=planned.job("hepdata"),


use rule refinable_job as smefit with:
    """Write a run card with which SMEFiT fits the likelihood, on request."""
    input:
        likelihood="results/likelihood",
        intervals="results/intervals.json",
        verdicts="results/verdicts.json",
    output:
        "results/smefit/runcard.yaml",
        "results/smefit/refinable_chi2.py",
    log:
        "logs/smefit.log",
    threads: planned.threads("smefit")
    resources:
        **planned.resources("smefit"),
    params:
        job=planned.job("smefit"),
