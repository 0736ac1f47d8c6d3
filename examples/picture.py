"""Draw docs/waits.png, the picture in the README."""

from pathlib import Path

import impatient as ip

queue = ip.Queue("gamma(shape=2, mean=1min)", "lognormal(mean=1min, sigma=1)", "weibull(shape=1.5, scale=3min)")
ax = ip.plots.wait_laws(ip.solve(queue))
ax.set_title("One server at load 1: gamma gaps, lognormal service, Weibull patience", fontsize="medium")
ax.figure.savefig(Path(__file__).parents[1] / "docs" / "waits.png", dpi=100)
