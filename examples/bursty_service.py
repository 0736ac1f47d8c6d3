"""The workers that a service needs, if its requests come in bursts and time out after a second."""

import impatient as ip

COLUMNS = {"arrival": "timestamp", "service": "service_ms"}
TIMEOUT = "det(1s)"

fitted = ip.fit("requests.csv", **COLUMNS, arrival_law="mmpp")
print(fitted.states, end="\n\n")

bursty = fitted.queue(patience=TIMEOUT)
even = bursty.replace(arrival=ip.Exponential(rate=f"{fitted.arrival_rate}/s"))
for name, queue in (("If the requests came evenly", even), ("With their bursts", bursty)):
    print(f"{name}, {ip.staff(queue, max_loss=0.01).servers} workers would lose at most 1%.")

replayed = ip.replay("requests.csv", **COLUMNS, patience=TIMEOUT, max_loss=0.01)
print(f"The trace itself needs {replayed.servers} workers.")

goal = ip.staff(bursty, max_response_time="2.5s", percentile=99)
median, slow = goal.result.response_time.quantile([0.5, 0.99])
print(f"To finish 99% of all requests within 2.5 s takes {goal.servers} workers.")
print(f"The median response then takes {median:.2f} s, and the 99th percentile of those served {slow:.2f} s.")
