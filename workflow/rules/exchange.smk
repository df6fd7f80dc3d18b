use rule refinable_job as read_external with:
    """Read a Combine datacard or a pyhf workspace."""
    input:
        # The file, and those that a card names
        planned.reads("read_external"),
    output:
        directory("results/external/{name}"),
    log:
        "logs/read_external/{name}.log",
    threads: planned.threads("read_external")
    resources:
        **planned.resources("read_external"),
    params:
        job=planned.job("read_external"),


use rule refinable_job as learn_bins with:
    """Cut the unbinned regions into the few bins that keep most of the reach."""
    input:
        likelihood="results/likelihood",
        # Each channel's nominal event sets
        events=planned.reads("learn_bins", "events"),
    output:
        directory("results/learned_bins"),
    log:
        "logs/learn_bins.log",
    threads: planned.threads("learn_bins")
    resources:
        **planned.resources("learn_bins"),
    params:
        job=planned.job("learn_bins"),


use rule refinable_job as pyhf_workspace with:
    """Write the model in learned bins as a pyhf workspace, on request."""
    input:
        likelihood="results/likelihood_learned",
    output:
        "results/pyhf/workspace.json",
        "results/pyhf/fit.py",
        "results/pyhf/README.txt",
    log:
        "logs/pyhf_workspace.log",
    threads: planned.threads("pyhf_workspace")
    resources:
        **planned.resources("pyhf_workspace"),
    params:
        job=planned.job("pyhf_workspace"),


use rule refinable_job as datacard with:
    """Write the model in learned bins as a Combine datacard, on request."""
    input:
        likelihood="results/likelihood_learned",
    output:
        "results/combine/datacard.txt",
        "results/combine/shapes.root",
        "results/combine/scaling.json",
        "results/combine/README.txt",
    log:
        "logs/datacard.log",
    threads: planned.threads("datacard")
    resources:
        **planned.resources("datacard"),
    params:
        job=planned.job("datacard"),


use rule refinable_job as synchronise with:
    """Find the intervals at each step from the unbinned fit to the other tools'."""
    input:
        likelihood="results/likelihood",
        learned="results/likelihood_learned",
    output:
        "results/synchronisation.json",
    log:
        "logs/synchronise.log",
    threads: planned.threads("synchronise")
    resources:
        **planned.resources("synchronise"),
    params:
        job=planned.job("synchronise"),
