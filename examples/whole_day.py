"""Staff a help desk whose calls last half as long as its intervals, so that no interval reaches a steady state."""

from pathlib import Path

import impatient as ip

plan = ip.staff_forecast(Path(__file__).parent / "day.csv", patience="exp(mean=10min)", max_loss=0.05, carry_over=True)

print(" time  calls  in steady state  carried over   loss")
for row in plan:
    print(
        f"{row['time']:>5} {row['calls']:6.0f} {row['steady_servers']:16} {row['servers']:13}"
        f" {row['loss_probability']:6.1%}"
    )

totals = plan.totals
hours = totals["server_hours"] + totals["overtime_hours"]
steady_hours = totals["steady_server_hours"] + totals["steady_overtime_hours"]
print(f"\n{hours:.1f} agent hours in place of {steady_hours:.1f}, overtime included.")
print(f"The whole day loses {totals['loss_probability']:.1%} of its calls.")
