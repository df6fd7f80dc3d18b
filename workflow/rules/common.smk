from refinable.execution.rules import COMMAND, Rules
from refinable.execution.snakemake_hooks import keep_base_rule

# Reads and validates the config. Where a rule's inputs depend on it, `planned.reads` lists them.
planned = Rules(workflow, config)
keep_base_rule(workflow)


report: "../report/workflow.rst"


# A rule that others wait for has a `priority`, and the later the higher. So one job compiles a
# stage's kernels while others still have work, and the longest chain does not start last.
rule refinable_job:
    """What every rule inherits: the environment, and the command that runs the job's record."""
    log:
        "logs/job.log",
    pathvars:
        # Both are empty unless the config has channels. Then <channel> is /channels/<name>, and
        # <channel_or_all> is empty for what concerns all channels.
        channel=r"{channel,/channels/\w+}" if planned.has_channels else "",
        channel_or_all=r"{channel,/channels/\w+|}" if planned.has_channels else "",
    conda:
        "../../envs/refinable.yaml"
    params:
        launch=planned.launch,
    shell:
        COMMAND
