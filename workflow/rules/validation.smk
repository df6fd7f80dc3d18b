use rule refinable_job as validate with:
    """Check one surrogate on events that it did not train on."""
    input:
        surrogate="results<channel>/surrogates/{process}/{name}.npz",
        events="results<channel>/events/{process}/nominal.parquet",
        # The variations and the reference processes that `train` read
        varied=planned.reads("validate", "varied"),
        against=planned.reads("validate", "against"),
    output:
        "results<channel>/validation/{process}/{name}.json",
        report(
            "results<channel>/validation/{process}/{name}.png",
            caption="../report/diagnostics.rst",
            category="Surrogates",
        ),
    log:
        "logs<channel>/validate/{process}/{name}.log",
    threads: planned.threads("validate")
    resources:
        **planned.resources("validate"),
    params:
        job=planned.job("validate"),


use rule refinable_job as validate_compared with:
    """Check a second learner's surrogate in the same way."""
    input:
        surrogate="results<channel>/compared/{process}/{name}.npz",
        events="results<channel>/events/{process}/nominal.parquet",
        # The variations and the reference processes that `train` read
        varied=planned.reads("validate_compared", "varied"),
        against=planned.reads("validate_compared", "against"),
    output:
        "results<channel>/compared/{process}/{name}.json",
        report(
            "results<channel>/compared/{process}/{name}.png",
            caption="../report/diagnostics.rst",
            category="Compared learners",
        ),
    log:
        "logs<channel>/validate_compared/{process}/{name}.log",
    threads: planned.threads("validate_compared")
    resources:
        **planned.resources("validate_compared"),
    params:
        job=planned.job("validate_compared"),


use rule refinable_job as closure with:
    """Inject the generator's truth, and fit it back."""
    input:
        likelihood="results/likelihood",
        limits="results/limits.json",
        # Every process's files in results/events and results/weights
        processes=planned.reads("closure", "processes"),
        # The skims of the processes with SMEFT weights
        skims=planned.reads("closure", "skims"),
    output:
        "results/closure.json",
    log:
        "logs/closure.log",
    priority: 2
    threads: planned.threads("closure")
    resources:
        **planned.resources("closure"),
    params:
        job=planned.job("closure"),


use rule refinable_job as replica_fit with:
    """Compare one replica's likelihood with the main one."""
    input:
        likelihood="results/likelihood",
        intervals="results/intervals.json",
        replica="results/replicas/{replica}/likelihood",
    output:
        "results/replicas/{replica}/fit.json",
    log:
        "logs/replica_fit/{replica}.log",
    threads: planned.threads("replica_fit")
    resources:
        **planned.resources("replica_fit"),
    params:
        job=planned.job("replica_fit"),


use rule refinable_job as simulation_statistics with:
    """Widen the intervals for the replicas' scatter."""
    input:
        likelihood="results/likelihood",
        intervals="results/intervals.json",
        # results/replicas/<n>/fit.json
        replicas=planned.reads("simulation_statistics", "replicas"),
    output:
        "results/simulation_statistics.json",
    log:
        "logs/simulation_statistics.log",
    threads: planned.threads("simulation_statistics")
    resources:
        **planned.resources("simulation_statistics"),
    params:
        job=planned.job("simulation_statistics"),
