"""Both variants of ocular analysis: accuracy leaving one person out, and speed on one core."""

import time
from dataclasses import replace

import numpy as np
from scipy.signal import resample_poly

from hypnowatch_models.ocular.library import Library, load_cases
from tests.support import eyes


def unplaced(window):
    return replace(window, labels=tuple(f"ch{n}" for n in window.columns))


def share(outcomes):
    return f"{np.mean(outcomes):.0%} ({sum(outcomes)}/{len(outcomes)})"


def times_real_time(variant):
    samples = resample_poly(eyes.cap("mmi_s001_r03.edf"), 8, 5)
    began = time.process_time()
    eyes.findings(eyes.in_memory(samples, rate_hz=256), variant=variant)
    return len(samples) / 256 / (time.process_time() - began)


def main():
    print(
        "| Variant | Events found | Clean, tiled | Clean, swept | Kind right | Blink | Saccade | Eye movement", end=" "
    )
    print("| Named kinds that are labelled | Resting |")
    print("| --- " * 10 + "|")
    for name, variant, options in (
        ("`default`", "default", {}),
        ("`default`, positions unknown", "default", {"disguise": unplaced}),
        ("`published`", "published", {}),
    ):
        outcomes = eyes.leave_one_person_out(variant, **options)
        cells = [
            name,
            *(share(outcomes[figure]) for figure in ("found", "clean", "swept")),
            f"{np.mean([np.mean(outcomes[kind]) for kind in eyes.KINDS]):.0%}",
            *(share(outcomes[figure]) for figure in (*eyes.KINDS, "named")),
            share(eyes.resting_left_alone(variant, Library(load_cases("default"), variant), **options)),
        ]
        print("| " + " | ".join(cells) + " |", flush=True)
    for variant in ("default", "published"):
        print(f"\n{variant}, 19 channels at 256 Hz: {times_real_time(variant):.0f} times real time", end="")
    print()
