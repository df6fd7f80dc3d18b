# Snakemake applies this folder to every run, on top of any --profile.
rerun-incomplete: true # outputs are written whole, and training resumes from its checkpoint
scheduler: greedy # the integer program takes longer than our short jobs
