use rule refinable_job as merge with:
    """Assemble the likelihood, its fully binned twin, that in learned bins, or a replica's."""
    input:
        # Every process's files in results/events and weights. Unless every region is binned, also
        # those in results/surrogates and columns.
        processes=planned.reads("merge", "processes"),
        # results/events/data.observed/nominal.parquet, once unblinded
        observed=planned.reads("merge", "observed"),
        # results/learned_bins, for a likelihood in those
        bins=planned.reads("merge", "bins"),
        # results/external/<name>, unless this is one of several channels
        external=planned.reads("merge", "external"),
    output:
        directory(
            r"results<channel>/{likelihood,likelihood(_binned|_learned)?|replicas/\d+/likelihood}"
        ),
    log:
        "logs<channel>/merge/{likelihood}.log",
    priority: 6
    threads: planned.threads("merge")
    resources:
        **planned.resources("merge"),
    params:
        job=planned.job("merge"),


if planned.has_channels:

    use rule refinable_job as combine with:
        """Join the channels' likelihoods into one."""
        input:
            # results/channels/<name>/{likelihood}, for every channel
            likelihoods=planned.reads("combine", "likelihoods"),
            # What each was merged from, for the events that channels have in common
            merged=planned.reads("combine", "merged"),
            # results/external/<name>
            external=planned.reads("combine", "external"),
        output:
            directory(r"results/{likelihood,likelihood(_binned|_learned)?|replicas/\d+/likelihood}"),
        log:
            "logs/combine/{likelihood}.log",
        priority: 6
        threads: planned.threads("combine")
        resources:
            **planned.resources("combine"),
        params:
            job=planned.job("combine"),
