"""A service whose workers cannot tell that a client has left: find its retry storm, and compare the cures."""

import math

import impatient as ip

# Four workers can do 80 requests a second, and get 60. Clients time out after 300 ms, and make up to three attempts.
service = ip.Queue(
    "poisson(rate=60/s)",
    "exp(mean=50ms)",
    "det(300ms)",
    servers=4,
    rule="unaware",
    retry_probability=1,
    retry_delay="exp(mean=1s)",
    max_attempts=3,
)


def show(title, rows):
    """Print the main figures of a comparison."""
    print(f"\n{title}\n{'change':16} {'in time':>8} {'lost':>7} {'median':>7}  state")
    for row in rows:
        median = "-" if row["response_time_p50"] is None else f"{1000 * row['response_time_p50']:.0f} ms"
        print(
            f"{row['change']:16} {row['throughput']:6.1f}/s {row['loss_probability']:7.1%} {median:>7}  {row['state']}"
        )


report = ip.check(service)
budget = math.floor(10 * report.largest_budget) / 10
print(f"Once a burst has tipped it, the service recovers only below {report.equilibria.recovery_rate:.1f} requests/s.")
print(f"A retry budget of {budget:.0%} leaves no collapsed state.")
print(f"With a bound of 8 on the queue there is {len(ip.equilibria(service.replace(room=8)))} equilibrium.")

by_clients = {
    "shorter timeout": {"patience": "det(200ms)"},
    "back-off": {"retry_backoff": 2, "max_retry_delay": "10s"},
    "budget": {"retry_budget": budget},
}
show("What the clients can do, at 60 requests/s:", ip.compare(service, by_clients))

# No policy for retries helps once the first attempts alone are too many, so here they are switched off.
peak = service.replace(load=1.25, max_attempts=1)
by_server = {"bound": {"room": 8}, "LIFO": {"order": "lifo"}, "adaptive LIFO": {"lifo_above": 8}}
show("What the server can do, at 100 requests/s:", ip.compare(peak, by_server))
