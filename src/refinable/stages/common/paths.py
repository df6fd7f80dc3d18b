"""Where each job writes, as patterns for `str.format`. A test holds the rule files to them."""

from refinable.config.samples import GENERATED

__all__ = ["GENERATED"]

SKIM = "results/skims/{sample}/{file}.parquet"
EVENTS = "results/events/{process}/{variation}.parquet"
WEIGHTS = "results/weights/{process}/{name}.npz"
TALLY = "results/batches/{sample}/tally.{factor}/{batch}.npz"
EVENTS_BATCH = "results/batches/{process}/events.{variation}/{batch}.parquet"
WEIGHTS_BATCH = "results/batches/{process}/weights.{name}/{batch}.npz"
SLIM_SKIMS = "results/batches/{process}/slim/{batch}"
SURROGATE = "results/surrogates/{process}/{name}.npz"
COLUMNS = "results/columns/{process}/{name}.npz"
LIKELIHOOD = "results/likelihood"
BINNED_LIKELIHOOD = "results/likelihood_binned"
LEARNED_LIKELIHOOD = "results/likelihood_learned"
REPLICA_SURROGATE = "results/replicas/{replica}/{process}/{name}.npz"
REPLICA_LIKELIHOOD = "results/replicas/{replica}/likelihood"
ANY_LIKELIHOOD = r"results/{likelihood,likelihood(_binned|_learned)?|replicas/\d+/likelihood}"
CUTFLOW = "results/cutflow.csv"
UNBLINDED = "results/unblinded.json"
POI_BATCH = "results/pois/batch_{batch}.json"
INTERVALS = "results/intervals.json"
INTERVALS_TABLE = "results/intervals.csv"
LIMITS = "results/limits.json"
DIRECTIONS = "results/directions.json"
ENERGY_CUT = "results/energy_cuts/{feature}/{cut}.json"
IMPACTS = "results/impacts/impacts.json"
IMPACT_FIGURES = [
    f"results/impacts/{name}.png" for name in ("pulls", "correlations", "impacts", "breakdown")
]
SCAN_GRID = "results/scans/{scan}/grid.json"
SCAN_BATCH = "results/scans/{scan}/batch_{batch}.npz"
SCAN = "results/scans/{scan}/contours.json"
SCAN_TABLE = "results/scans/{scan}/points.csv"
SCAN_FIGURE = "results/scans/{scan}/contours.png"
TOY_BATCH = "results/toys/{study}/batch_{batch}.npz"
TOYS = "results/toys/{study}/summary.json"
TOYS_FIGURE = "results/toys/{study}/summary.png"
DIAGNOSTICS = "results/validation/{process}/{name}.json"
DIAGNOSTICS_FIGURE = "results/validation/{process}/{name}.png"
COMPARED_SURROGATE = "results/compared/{process}/{name}.npz"
COMPARED_DIAGNOSTICS = "results/compared/{process}/{name}.json"
COMPARED_FIGURE = "results/compared/{process}/{name}.png"
CLOSURE = "results/closure.json"
REPLICA_FIT = "results/replicas/{replica}/fit.json"
SIMULATION_STATISTICS = "results/simulation_statistics.json"
FEATURES_FIGURE = "results/features/{process}/{page}.png"
FEATURES_PDF = "results/features/{process}/{page}.pdf"  # named, so that a channel moves it too
GOODNESS_OF_FIT = "results/goodness_of_fit.json"
DISTRIBUTIONS = "results/distributions.json"
YIELDS = "results/yields.csv"
FIGURES = "results/figures"
ALL_CONTOURS = "results/contours.png"
VERDICTS = "results/verdicts.json"
REPORT = "results/report.html"
HEPDATA = "results/hepdata/submission.yaml"
HEPDATA_ARCHIVE = "results/hepdata.tar.gz"
SMEFIT_CARD = "results/smefit/runcard.yaml"
SMEFIT_MODULE = "results/smefit/refinable_chi2.py"
EXTERNAL = "results/external/{name}"
LEARNED_BINS = "results/learned_bins"
WORKSPACE_FILES = [f"results/pyhf/{name}" for name in ("workspace.json", "fit.py", "README.txt")]
DATACARD_FILES = [
    f"results/combine/{name}"
    for name in ("datacard.txt", "shapes.root", "scaling.json", "README.txt")
]
SYNCHRONISATION = "results/synchronisation.json"

# Not an output of any rule: Snakemake removes a job's outputs before it retries the job.
CHECKPOINT = "results/checkpoints/{process}/{name}.npz"
COMPARED_CHECKPOINT = "results/checkpoints/{process}/{name}.compared.npz"
REPLICA_CHECKPOINT = "results/checkpoints/{process}/{name}.{replica}.npz"


def as_pdf(figure: str) -> str:
    """Return the path of the PDF that is written beside a figure."""
    return figure.removesuffix(".png") + ".pdf"
