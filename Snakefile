from snakemake.utils import min_version

from refinable.interrupts import end_quietly_on_interrupt

min_version("9.16.1")
end_quietly_on_interrupt()


include: "workflow/rules/common.smk"
include: "workflow/rules/events.smk"
include: "workflow/rules/surrogates.smk"
include: "workflow/rules/exchange.smk"
include: "workflow/rules/likelihood.smk"
include: "workflow/rules/inference.smk"
include: "workflow/rules/validation.smk"
include: "workflow/rules/report.smk"


rule all:
    default_target: True
    input:
        planned.targets,


onsuccess:
    planned.announce(workflow)
