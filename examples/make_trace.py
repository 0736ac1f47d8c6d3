"""Write requests.csv: twenty minutes of a made-up service whose requests come in bursts."""

import numpy as np

import impatient as ip

# Two requests a second, and about once a minute a burst of twenty a second that lasts five seconds.
arrivals = ip.MMPP(rates=[2, 20], switches=[[0, 1 / 60], [1 / 5, 0]])
times = np.cumsum(arrivals.sample(4000, seed=1))
services = ip.Lognormal(mean=500, sigma=0.8).sample(len(times), seed=2)
stamps = np.datetime64("2025-03-03T12:00") + (1000 * times).astype("timedelta64[ms]")

with open("requests.csv", "w", encoding="utf-8") as file:
    file.write("timestamp,service_ms\n")
    file.writelines(f"{stamp},{service:.0f}\n" for stamp, service in zip(stamps, services))
