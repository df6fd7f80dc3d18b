"""Checks of the `surrogates`, of the whole `chain`, and of the model against the `data`."""

from refinable.exports import keep_released_paths, lazy_names, moved_to

keep_released_paths(
    __name__,
    moved_to(f"{__name__}.surrogates", "advice base_points comparison residuals simple_learner")
    | moved_to(f"{__name__}.surrogates", "two_sample verdict")
    | moved_to(f"{__name__}.chain", "closure closure_noise injections injector replicas")
    | moved_to(f"{__name__}.data", "distributions goodness_of_fit placement views"),
)
__getattr__ = lazy_names(__name__, {})
