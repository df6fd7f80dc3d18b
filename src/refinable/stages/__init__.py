"""The workflow's jobs, with one folder for each file in workflow/rules.

In a stage, `records` says what each job is told, `plan` builds those records from the config, and
`run` carries them out. A rule's function has the rule's name in both.
"""

STAGES = {
    "events": (
        "generate",
        "skim",
        "unblind",
        "tally",
        "derive_batch",
        "derive",
        "slim",
        "weights_batch",
        "weights",
        "cutflow",
    ),
    "surrogates": ("train", "train_compared", "train_replica", "evaluate"),
    "exchange": ("read_external", "learn_bins", "pyhf_workspace", "datacard", "synchronise"),
    "likelihood": ("merge", "combine"),
    "inference": (
        "intervals",
        "limits",
        "directions",
        "energy_cut",
        "impacts",
        "scan_grid",
        "scan_batch",
        "scan",
        "toy_batch",
        "toys",
    ),
    "validation": (
        "validate",
        "validate_compared",
        "closure",
        "replica_fit",
        "simulation_statistics",
    ),
    "report": (
        "goodness_of_fit",
        "distributions",
        "features",
        "figures",
        "report",
        "hepdata",
        "smefit",
    ),
}
STAGE_OF = {rule: stage for stage, rules in STAGES.items() for rule in rules}
