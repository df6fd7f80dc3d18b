"""How Snakemake plans, launches and watches the jobs of `stages`. No physics is in here."""
