"""Choose the timeout of a single worker whose requests are abandoned even in mid-service."""

import impatient as ip

worker = ip.Queue("poisson(rate=18/s)", "lognormal(mean=50ms, scv=2)", "det(1s)", rule="sojourn")

print("timeout   failed   busy   useful   99% of the served wait under")
for timeout in ("200ms", "500ms", "1s", "2s"):
    result = ip.solve(worker.replace(patience=f"det({timeout})"))
    print(
        f"{timeout:>7} {result.loss_probability:8.2%} {result.utilization:6.1%} {result.useful_utilization:8.1%}"
        f" {1000 * result.wait_served.quantile(0.99):8.0f} ms"
    )

found = ip.patience_limit(worker, max_loss=0.01)
print(f"\nAt most 1% fail with a timeout of {found.limit:.2f} s.")
shedding = ip.patience_limit(worker.replace(rule="admission"), max_loss=0.01)
print(f"Refusing at once the requests that cannot finish in time needs only {shedding.limit:.2f} s.")
