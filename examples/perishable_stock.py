"""Waste in perishable stock: one unit is delivered each period, the oldest is sold first, and demand is Poisson.

The units are the customers and each demand ends a service, so this is D/M/1 with the shelf life as a sojourn limit.
"""

import impatient as ip
from impatient.approximations.cosmetatos_prastacos import dm1_loss

shop = ip.Queue(arrival="det(6h)", service="exp(mean=5.5h)", patience="det(3d)", rule="sojourn")

print("shelf life   wasted   by formula (20)   demand unmet   mean stock")
for days in (1, 2, 3, 5):
    result = ip.solve(shop.replace(patience=f"det({days}d)"))
    print(
        f"{days:8} d {result.loss_probability:8.2%} {dm1_loss(shop.load, 4 * days):17.2%}"
        f" {1 - result.utilization:14.2%} {result.mean_number_in_system:12.2f}"
    )

found = ip.patience_limit(shop, max_loss=0.01)
print(f"\nWaste stays within 1% with a shelf life of {found.limit / 86400:.2f} days.")
