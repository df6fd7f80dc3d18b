from refinable.stages.rules import COMMAND, Rules

# Reads and validates the config. Where a rule's inputs depend on it, `planned.reads` lists them.
planned = Rules(workflow, config)


report: "../report/workflow.rst"


rule refinable_job:
    """What every rule inherits: the environment, and the command that runs the job's record."""
    log:
        "logs/job.log",
    conda:
        "../../envs/refinable.yaml"
    params:
        launch=planned.launch,
    shell:
        COMMAND
