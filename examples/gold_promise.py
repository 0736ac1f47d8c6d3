"""What a promise to gold customers costs in agents, and what it does to the rest."""

import impatient as ip

gold = {"share": 0.2, "priority": 1, "patience": "exp(mean=2min)"}
rest = {"share": 0.8, "priority": 2, "patience": "exp(mean=4min)"}
gold_first = ip.Queue("poisson(rate=600/h)", "exp(mean=4min)", classes={"gold": gold, "rest": rest})
one_line = gold_first.replace(**{"classes.rest.priority": 1})

# The key None stands for all callers together.
NO_PROMISE = {None: 0.05}
PROMISE = {None: 0.05, "gold": 0.02}

for name, queue, max_loss in (
    ("No promise, one line", one_line, NO_PROMISE),
    ("The promise, one line", one_line, PROMISE),
    ("The promise, gold first", gold_first, PROMISE),
):
    staffing = ip.staff(queue, max_loss=max_loss)
    print(f"{name}: {staffing.servers} agents")
    for member, result in staffing.result.classes.items():
        print(f"  {member}: {result.loss_probability:.2%} lost, and a mean wait of {result.mean_wait:.1f} s")
