from refinable.plan import paths
from refinable.plan.rules import COMMAND, Rules

# Reads and validates the config. Each rule takes its inputs and params from the plan.
planned = Rules(workflow, config)
ENVIRONMENT = "../../envs/refinable.yaml"


report: "../report/workflow.rst"
