"""What the merge does with many events, and with a few heavy ones."""

import numpy as np
import pytest
from exact_likelihoods import Known
from matched_models import EXPECTED, amplitude, one_process, squared
from small_models import draw

from refinable.model import Varied, placing


def test_a_share_of_the_shifted_copies_gives_the_same_response(monkeypatch):
    x, evaluated = draw(0, 120_000), []
    weight = np.full(len(x), EXPECTED / 1000 / len(x))
    shifted = {(nu,): Varied(x * [np.exp(0.05 * nu), 1], weight) for nu in (-1.0, 1.0)}

    def too_weak(x):  # the true score is 0.05 (energy - 1)
        evaluated.append(len(x))
        return 0.03 * (x[:, :1] - 1)

    def slope():
        evaluated.clear()
        model = one_process(x, groups={"jes": (Known(["jes"], 1, too_weak), shifted)})
        count, (low, high) = sum(evaluated) - len(x), model.ratio([[0.5, 0], [2.5, 0]], {"jes": 1})
        return np.log(high / low) / 2, count

    whole, of_all = slope()
    monkeypatch.setattr(placing, "FEWEST_COPIES", 1)
    thinned, of_some = slope()
    assert of_some < 0.4 * of_all
    assert [whole, thinned] == pytest.approx([0.05, 0.05], rel=0.04)


@pytest.mark.parametrize("is_real", [True, False])
def test_one_heavy_event_neither_hides_the_shape_of_a_square_nor_makes_one(is_real):
    x = draw(0, 20_000)
    terms = squared(amplitude(x))
    terms[:, 1] = (terms[:, 1] if is_real else 0.005) + np.random.default_rng(1).exponential(
        0.05, len(x)
    )
    terms[x[:, 0].argmax(), 1] = 10
    model = one_process(x, terms=terms)
    low, high = (
        model.ratio([[e, 0]], {"c": 1}) + model.ratio([[e, 0]], {"c": -1}) for e in (0.5, 2.5)
    )
    real = 2 * (0.125**2 - 0.025**2)
    assert high - low == pytest.approx(real * is_real, abs=real / 3)
