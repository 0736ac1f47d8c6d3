"""Staff a call centre from its log. The log is generated, by make_log.py."""

from pathlib import Path

import impatient as ip

HERE = Path(__file__).parent

fitted = ip.fit(HERE / "calls.csv", arrival="arrival", hours="9-15")
print(f"Those who left waited {fitted.mean_wait_abandoned:.0f} s; mean patience is {fitted.patience.mean:.0f} s.")
print(fitted.rankings["patience"], end="\n\n")

targets = {"max_loss": 0.03, "min_service_level": 0.8, "within": "20s", "shrinkage": 0.3}
print(ip.staff(fitted.queue(), **targets), end="\n\n")

# With a limited number of lines, some get a busy tone, and some of those who are lost dial again.
redials = {"retry_probability": 0.5, "retry_delay": "exp(mean=5min)"}
erlang_x = fitted.queue(
    service=f"exp(mean={fitted.mean_service}s)", patience=f"exp(mean={fitted.mean_patience}s)", **redials
)
servers = ip.staff(erlang_x, **targets).servers
print(ip.fewest_places(erlang_x.replace(servers=servers), max_blocking=0.005), end="\n\n")

for row in ip.staff_forecast(HERE / "forecast.csv", service=fitted.service, patience=fitted.patience, **targets):
    print(
        f"{row['time']:>5}: {row['calls']:3.0f} calls need {row['servers']:2} on duty, {row['scheduled']:2} scheduled"
    )
