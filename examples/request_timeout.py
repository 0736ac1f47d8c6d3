"""Choose a timeout. Then, for workers who cannot tell that a client has left, a queue bound and a retry limit too."""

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

pool = ip.Queue("poisson(rate=60/s)", "exp(mean=50ms)", servers=4, rule="unaware")
timeout = ip.patience_limit(pool, max_loss=0.001).limit
pool = pool.replace(patience=f"det({timeout}s)", retry_probability=1, retry_delay="exp(mean=2s)")
print(f"\nA pool of 4 that finishes every request it has queued fails 0.1% with a timeout of {timeout:.2f} s.")

print("attempts   bound   equilibria   never served, at best and at worst")
safe = []
for attempts, bound in ((4, None), (4, 64), (4, 16), (2, None), (2, 16)):
    stable = [row for row in ip.equilibria(pool.replace(max_attempts=attempts, room=bound)) if row["stable"]]
    best = stable[0]["p_never_served"]
    print(f"{attempts:8} {bound or 'none':>7} {len(stable):12} {best:14.1e} {stable[-1]['p_never_served']:9.1e}")
    if len(stable) == 1:
        safe.append((best, attempts, bound))

_, attempts, bound = min(safe)
print(f"A bound of {bound} with {attempts} attempts leaves no bad equilibrium.")
