"""The workflow's jobs, with one folder for each file in workflow/rules.

In a stage, `records` says what each job is told, `plan` builds those records from the config, and
`run` carries them out. A rule's function has the rule's name in both.
"""

from refinable.exports import keep_released_paths, moved_to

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
        "poi_batch",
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

_IN_EXECUTION = """checkpoint_copies htcondor logs planning progress resources rules runner
snakemake_hooks snakemake_speed snapshot usage warm warm.client warm.rehearsal warm.server
warm.sockets"""
keep_released_paths(
    __name__,
    moved_to("refinable.execution", _IN_EXECUTION)
    | moved_to(f"{__name__}.common", "captions channels fingerprints job paths revisions")
    | {"events.rules": "refinable.execution.skim_rule"},
)
