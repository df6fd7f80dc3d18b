"""Draw docs/images/analytic_toy.png: the toy of appendix C.5 after 5 and after 100 trees."""

from pathlib import Path

import numpy as np
from appendix_c5 import BASE_POINTS, log_ratio, variations

from refinable import BPT, Sample
from refinable.plots.style import COLOURS, figure

NEW = [(1, 1), (1, -0.5)]

x, grid = np.random.default_rng(0).uniform(-np.pi, np.pi, 500_000), np.linspace(-np.pi, np.pi, 600)
path = Path(__file__).parents[1] / "docs/images/analytic_toy.png"
with figure(path, 2, size=(4.8, 3.8)) as (page, panels):
    for panel, trees in zip(panels, (5, 100), strict=True):
        bpt = BPT(["a", "b"], degree=2, n_trees=trees)
        bpt.fit(Sample(x), variations(x))
        for nu, colour in zip([*BASE_POINTS, *NEW], COLOURS, strict=False):
            label = f"ν = {nu}" + ", not trained on" * (nu in NEW)
            panel.plot(grid, bpt.ratio(grid, nu), color=colour, label=label)
            panel.plot(grid, np.exp(log_ratio(grid, nu)), "--", color=colour, linewidth=1)
        panel.set(title=f"{trees} trees (dashed: the truth)", xlabel="x", ylabel="ratio to ν = 0")
    page.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
