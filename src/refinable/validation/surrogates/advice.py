"""What to change when a surrogate fails a check, from how its training went."""

from refinable.learn import Surrogate

_DEFAULT = "use the default learner, `{type: trees, algorithm: adaptive}` with no other setting"
_MORE_EVENTS = "simulate more events"
_LARGEST_DEFAULT_LEAF, _DEFAULT_DEPTH = 500, 4


def for_a_missed_shape(surrogate: Surrogate | None) -> str:
    """Return a sentence on how to make ``surrogate`` learn more, or none if it is not given."""
    if surrogate is None:
        return ""
    settings, adaptive = surrogate.settings, surrogate.is_adaptive
    limit = {"trees": "n_trees", "network": "epochs"}.get(surrogate.kind, "")
    # The adaptive algorithm's first step is its smooth stage.
    steps = len(surrogate.history.get("train", [])) - adaptive
    remedies = [f"raise {limit}, which ended the training"] * (0 < settings.get(limit, 0) <= steps)
    if not adaptive:
        remedies.append(_DEFAULT)
    elif settings["min_leaf"] > _LARGEST_DEFAULT_LEAF or settings["max_depth"] < _DEFAULT_DEPTH:
        remedies.append("leave min_leaf and max_depth at their defaults")
    return _sentence(remedies or [_MORE_EVENTS])


def for_noise(surrogate: Surrogate | None) -> str:
    """Return a sentence on how to keep ``surrogate`` from learning noise, or none without it."""
    if surrogate is None:
        return ""
    remedies = ["turn early_stopping on"] * (surrogate.settings.get("early_stopping") is False)
    return _sentence([*remedies, _MORE_EVENTS if surrogate.is_adaptive else _DEFAULT])


def _sentence(remedies: list[str]) -> str:
    text = ", or ".join(remedies)
    return f" {text[0].upper()}{text[1:]}."
