use rule refinable_job as merge with:
    """Assemble the likelihood, its fully binned twin, or a replica's."""
    input:
        # Every process's files in results/events, weights, surrogates and columns
        processes=planned.reads("merge", "processes"),
        # results/events/data.observed/nominal.parquet, once unblinded
        observed=planned.reads("merge", "observed"),
    output:
        directory(r"results/{likelihood,likelihood|likelihood_binned|replicas/\d+/likelihood}"),
    log:
        "logs/merge/{likelihood}.log",
    benchmark:
        "logs/merge/{likelihood}.tsv"
    threads: planned.threads("merge")
    resources:
        **planned.resources("merge"),
    params:
        job=planned.job("merge"),
