"""Time Bhalotra and van Soest's model with smooths and a slope by region, beside the default model.

Run: python scripts/benchmark_terms.py SURVEY [SEED]
"""

import os
import re
import sys

import bayes_fertility as bf

SQUARES = re.compile(r"I\(\(year-1900\)/10\).*?I\(\(mother_age/10\)\*\*2\)")


def main(survey: str, seed: str = "0") -> None:
    default, data = bf.load_spec("bhalotra-van-soest"), bf.read(survey)
    equations = {
        name: SQUARES.sub("s(year) + s(mother_age)", text) for name, text in default.equations.items()
    }
    equations["mortality"] += " + (previous_died | region)"
    bf.fit(
        default, bf.simulate(default, 200), draws=20, progress=False
    )  # so that neither pays for the kernels
    for name, spec in {"default": default, "smooths": default.changed(equations=equations)}.items():
        before = sum(os.times()[:4])
        fit = bf.fit(spec, data, seed=int(seed), progress=False)
        run, seconds = fit.run, sum(os.times()[:4]) - before
        gradients = run["chains"] * run["draws"] * run["steps_per_draw"] / run["min_ess_bulk"]
        print(
            f"{name}: {run['seconds']['total']:.0f} s, {seconds:.0f} CPU seconds, {gradients:.0f} gradients "
            f"per effective draw of the slowest parameter. {fit.verdict}",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
