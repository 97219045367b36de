"""The lead checks on real faults, beside the published check."""

from tests.support import faults

GROUPS = {
    "Flat, 5 s or more": lambda o: o.state == "flat" and o.length_s >= 5 and not o.subtle,
    "Railed, 5 s or more": lambda o: o.state == "railed" and o.length_s >= 5,
    "Floating, 5 s or more": lambda o: o.state == "floating" and o.length_s >= 5 and not o.subtle,
    "Subtle: amplifier noise, or white noise of EEG size": lambda o: o.subtle,
    "Flat or railed, under 5 s": lambda o: o.state in ("flat", "railed") and o.length_s < 5,
    "Floating, under 5 s": lambda o: o.state == "floating" and o.length_s < 5,
    "Good": lambda o: o.state == "ok",
}


def main():
    print("| Intervals | Count | Alarmed | With no range declared | Published check |\n|---|---|---|---|---|")
    for name, belongs in GROUPS.items():
        declared, undeclared = (list(filter(belongs, faults.outcomes(declare_ranges=flag))) for flag in (True, False))
        counts = [
            sum(o.alarmed for o in declared),
            sum(o.alarmed for o in undeclared),
            sum(o.published for o in declared),
        ]
        print(f"| {name} | {len(declared)} | {' | '.join(map(str, counts))} |")
    clinic = faults.clinic()
    print(f"\n{clinic.hours:.1f} clinical hours: {clinic.raised} alarms, {len(clinic.urgent)} of them urgent.")
    print(f"{clinic.unknown_share:.1%} of their epochs are unknown, beside those of the disconnections.")
    for night, start_s, end_s in faults.DISCONNECTIONS:
        delays_s = [t - start_s for name, t in clinic.urgent if name == night and start_s < t < end_s]
        print(f"{night} at {start_s} s: urgent after {min(delays_s, default=float('nan')):.1f} s")
