use rule refinable_job as train with:
    """Train one surrogate, resuming from its checkpoint."""
    input:
        events="results<channel>/events/{process}/nominal.parquet",
        # results/weights/{process}/{name}.npz, or results/events/{process}/{name}*.parquet
        varied=planned.reads("train", "varied"),
        # For `ratio`, the nominal events of the reference processes
        against=planned.reads("train", "against"),
        # For `smeft`, results/events/{process}/smeft.<sample>.parquet
        samples=planned.reads("train", "samples"),
    output:
        "results<channel>/surrogates/{process}/{name}.npz",
    log:
        "logs<channel>/train/{process}/{name}.log",
    priority: 4
    threads: planned.threads("train")
    resources:
        **planned.resources("train"),
    params:
        job=planned.job("train"),


use rule refinable_job as train_compared with:
    """Train it with a second learner, which stays out of the likelihood."""
    input:
        # The same files as `train`
        events=planned.reads("train_compared"),
    output:
        "results<channel>/compared/{process}/{name}.npz",
    log:
        "logs<channel>/train_compared/{process}/{name}.log",
    threads: planned.threads("train_compared")
    resources:
        **planned.resources("train_compared"),
    params:
        job=planned.job("train_compared"),


use rule refinable_job as train_replica with:
    """Train it on a bootstrap replica of its events."""
    input:
        # The same files as `train`
        events=planned.reads("train_replica"),
    output:
        "results<channel>/replicas/{replica}/{process}/{name}.npz",
    log:
        "logs<channel>/train_replica/{replica}/{process}/{name}.log",
    threads: planned.threads("train_replica")
    resources:
        **planned.resources("train_replica"),
    params:
        job=planned.job("train_replica"),


use rule refinable_job as evaluate with:
    """Turn the surrogates of one name into columns on a process's events."""
    input:
        events="results<channel>/events/{process}/nominal.parquet",
        # results/surrogates/<owner>/{name}.npz, for every process that has one
        surrogates=planned.reads("evaluate", "surrogates"),
        # results/events/{process}/smeft.<sample>.parquet
        samples=planned.reads("evaluate", "samples"),
    output:
        "results<channel>/columns/{process}/{name}.npz",
    log:
        "logs<channel>/evaluate/{process}/{name}.log",
    priority: 5
    threads: planned.threads("evaluate")
    resources:
        **planned.resources("evaluate"),
    params:
        job=planned.job("evaluate"),
