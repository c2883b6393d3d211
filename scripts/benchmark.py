"""Time our fits and the peers' on the same data, in one go. Run it on a quiet machine.

    pip install ".[benchmark]"      # and, for the R peers: apt-get install r-cran-brms r-cran-survival
    python scripts/benchmark.py [SECTION ...] [--survey ZZBR62DT.zip] [--women ZZIR62FL.DTA] [-o FILE.json]

Each measurement runs in a process of its own, so that its peak memory is its own. Targets are ratios within
one run, since machines differ. The sections are release, samplers, threads, bhalotra_van_soest, scenarios,
papers, peers, ml, monthly, scaling, cores and india.
"""

import argparse
import contextlib
import importlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil
from benchmarks.commands import checkout

MODEL = "bhalotra-van-soest"
OTHERS = ("van-soest-saha", "gyimah", "lambert-rossi", "lambert-rossi-cox", "pitt-sigle")
SEEDS = 7
RELEASE = "32f10a2"
DISTRIBUTIONS = ("lognormal", "weibull")
# Two chains fill two cores, and BLAS threads on top of them slow the peers down.
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
COLUMNS = ["seconds", "compile", "least_ess", "r_hat", "ess_per_second", "steps", "gradient_ms", "peak_mb"]


def peak_megabytes(pid: int) -> float:
    """Wait for a child process. The most that it or a descendant held, or that all held at once.

    The sum is read every two seconds, on Linux, and counts the pages that forks share once.
    """
    parent, together = psutil.Process(pid), 0
    while not (ended := os.wait4(pid, os.WNOHANG))[0]:
        with contextlib.suppress(psutil.Error):  # one of them has just ended
            if psutil.LINUX and (children := parent.children(recursive=True)):
                together = max(together, sum(p.memory_full_info().pss for p in (parent, *children)))
        time.sleep(2)
    return max(together, ended[2].ru_maxrss * (1 if psutil.MACOS else 2**10)) / 2**20


class Run:
    def __init__(self, output: Path) -> None:
        self.output, self.results, self.findings = output, {}, []

    def measure(self, label: str, job: str, **arguments) -> dict:
        """Run ``job`` (module.function in benchmarks/) in a new process, once per label."""
        if label not in self.results:
            with tempfile.TemporaryDirectory() as scratch:
                answer = Path(scratch, "answer.json")
                command = [sys.executable, __file__, "--job", job, json.dumps(arguments), str(answer)]
                child = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | ONE_THREAD)
                peak = peak_megabytes(child.pid)
                result = (
                    json.loads(answer.read_text()) if answer.exists() else {"failed": "see its error above"}
                )
            if "least_ess" in result:
                result["ess_per_second"] = result["least_ess"] / result["seconds"]
            self.results[label] = result | {"peak_mb": peak}
            print(label, {k: v for k, v in self.results[label].items() if k != "estimates"}, flush=True)
            self.output.write_text(json.dumps(self.results, indent=1))
        return self.results[label]

    def ratio(self, text: str, a: dict, b: dict, key: str, target: str) -> None:
        failed = a.get("failed") or b.get("failed")
        value = f"not measured ({failed})" if failed else f"{a[key] / b[key]:.3g}"
        self.findings.append(f"{text}: {value} (target: {target})")

    def agreement(self, text: str, ours: dict, peer: dict) -> None:
        """Speeds mean nothing unless the answers agree."""
        if "estimates" in ours and "estimates" in peer:
            gaps = [
                abs(peer["estimates"][k][0] - m) / sd
                for k, (m, sd) in ours["estimates"].items()
                if k in peer["estimates"]
            ]
            self.findings.append(f"{text}: {len(gaps)} estimates agree within {max(gaps):.2g} sd")

    def simulated(self, model: str = MODEL, seed: int = 0) -> dict:
        label = f"{model}, simulated, seed {seed}" if seed else f"{model}, simulated"
        return self.measure(label, "ours.nuts", model=model, seed=seed)

    def command(self, label: str, model: str, seed: int = 0, *flags: str, **options) -> dict:
        arguments = [model, "--seed", str(seed), *flags]
        return self.measure(f"{model}, seed {seed}, {label}", "commands.fit", arguments=arguments, **options)


def release(run: Run, options: argparse.Namespace) -> None:
    """From command to report, turn about with the release."""
    roots = {
        "now": {},
        "release": {"root": checkout(RELEASE, options.output.with_name(f"release-{RELEASE}"))},
    }
    for model in options.models:
        for label, root in roots.items():
            run.command(f"{label}, to compile", model, 0, "--draws", "10", "--chains", "1", **root)
        seeds = range(options.seeds if model == MODEL else 1)
        pairs = [[run.command(label, model, seed, **root) for label, root in roots.items()] for seed in seeds]
        if failed := [fit["failed"] for pair in pairs for fit in pair if "failed" in fit]:
            run.findings.append(f"{model} beside the release: not measured ({failed[0]})")
            continue
        now, then = (pd.DataFrame(fits)[["seconds", "seconds_per_ess"]] for fits in zip(*pairs, strict=True))
        target = "1 or less; aim for 0.7" if model == MODEL else "1.2 or less"
        run.ratio(f"{model}, time over the release's", now.median(), then.median(), "seconds", target)
        run.ratio("  per effective draw", now.median(), then.median(), "seconds_per_ess", "1.2 or less")
        if len(seeds) > 1:
            run.ratio("  slowest seed over the median", now.max(), now.median(), "seconds", "under 1.4")


def samplers(run: Run, options: argparse.Namespace) -> None:
    """nutpie makes only its first run of 500 draws, so its time is a lower bound unless that converges."""
    ours = run.command("now", MODEL)
    nutpie = run.command("nutpie", MODEL, 0, "--sampler", "nutpie", "--draws", "500")
    run.agreement("Our sampler and nutpie", ours, nutpie)
    run.ratio(
        "nutpie on our model, time over ours", nutpie, ours, "seconds", "under 1.5 makes it the default"
    )
    ways = run.measure(f"{MODEL}, graph", "ours.graph", model=MODEL)
    run.findings += [f"{name}: {ways[name]}" for name in ("interpreter", "numba") if name in ways]


def threads(run: Run, options: argparse.Namespace) -> None:
    for model in options.models:
        threaded, forked = run.command("threads", model, threads=True), run.command("now", model)
        run.ratio(f"{model}, time with threads over forks", threaded, forked, "seconds", "under 1.3")


def india(run: Run, options: argparse.Namespace) -> None:
    path = str(options.output.with_name("india.dta").resolve())
    run.measure("India, simulating", "commands.write_india", path=path)
    result = run.command("India", MODEL, 0, path)
    run.ratio("India, minutes", result, {"seconds": 60}, "seconds", "under 45")
    run.ratio("India, GB", result, {"peak_mb": 1024}, "peak_mb", "under 4")


def bhalotra_van_soest(run: Run, options: argparse.Namespace) -> None:
    plain = run.measure(f"{MODEL}, simulated, plain PyMC", "peers.plain_pymc", model=MODEL)
    # The slowest parameter's ESS varies much with the sampler's seed, so one seed is no measure.
    fits = [run.simulated(seed=seed) for seed in range(SEEDS)]
    run.agreement("Bhalotra-van Soest and plain PyMC", fits[0], plain)
    if failed := [fit["failed"] for fit in fits if "failed" in fit]:
        run.findings.append(f"Time share: not measured ({failed[0]})")
        return
    rates = [fit["ess_per_second"] for fit in fits]
    for name, rate in {"median": statistics.median(rates), "best": max(rates), "worst": min(rates)}.items():
        speed, seed = {"seconds": 400 / rate, "ess_per_second": rate}, f"{name} of {SEEDS} seeds"
        run.ratio(f"Time share, {seed}", speed, plain, "seconds", "1/6 = 0.167 or less")
        run.ratio(f"ESS per second over plain PyMC's, {seed}", speed, plain, "ess_per_second", "about 500")


def scenarios(run: Run, options: argparse.Namespace) -> None:
    result = run.measure("8 scenarios, 200 draws", "ours.scenarios", model=MODEL)
    run.ratio("Scenarios over the fit", result, run.simulated(), "seconds", "under 0.5")


def papers(run: Run, options: argparse.Namespace) -> None:
    limits = {"pitt-sigle": "4 or less", "van-soest-saha": "none"}
    for model in OTHERS:
        text = f"{model} over {MODEL}, on simulated data"
        run.ratio(text, run.simulated(model), run.simulated(), "seconds", limits.get(model, "1 or less"))
    if options.survey:
        own = run.measure(f"{MODEL}, survey", "ours.nuts", model=MODEL, data=options.survey)
        for model in OTHERS[:-1]:
            result = run.measure(f"{model}, survey", "ours.nuts", model=model, data=options.survey)
            run.ratio(
                f"{model} over {MODEL}, on the survey",
                result,
                own,
                "seconds",
                limits.get(model, "1 or less"),
            )
    if options.women:
        run.measure("pitt-sigle, survey", "ours.nuts", model="pitt-sigle", data=options.women)


def peers(run: Run, options: argparse.Namespace) -> None:
    for distribution in options.distributions:
        ours = run.measure(f"{distribution}, NUTS", "ours.spells_nuts", distribution=distribution)
        for peer in ("bambi", "brms"):
            theirs = run.measure(f"{distribution}, {peer}", f"peers.{peer}", distribution=distribution)
            run.agreement(f"{distribution} and {peer}", ours, theirs)
            run.ratio(f"{distribution}, ESS per second over {peer}'s", ours, theirs, "ess_per_second", "10")


def ml(run: Run, options: argparse.Namespace) -> None:
    for distribution in ("lognormal", "weibull", "cox"):
        ours = run.measure(f"{distribution}, ML", "ours.spells_ml", distribution=distribution)
        for peer, target in (("lifelines", "1 or less"), ("survival", "none")):
            theirs = run.measure(f"{distribution}, {peer}", f"peers.{peer}", distribution=distribution)
            run.agreement(f"{distribution} by ML and {peer}", ours, theirs)
            run.ratio(f"{distribution} by ML, time over {peer}'s", ours, theirs, "seconds", target)


def monthly(run: Run, options: argparse.Namespace) -> None:
    size = {"model": "pitt-sigle", "mothers": options.monthly_women}
    ours = run.measure("pitt-sigle, small simulation", "ours.nuts", **size)
    plain = run.measure("pitt-sigle, small simulation, plain PyMC", "peers.plain_pymc", **size)
    run.agreement("Monthly and plain PyMC", ours, plain)
    run.ratio("Monthly, ESS per second over plain PyMC's", ours, plain, "ess_per_second", "10")


def scaling(run: Run, options: argparse.Namespace) -> None:
    large = run.measure(f"{MODEL}, simulated x 10", "ours.nuts", model=MODEL, mothers=72_860)
    run.ratio("Ten times the mothers, time per gradient", large, run.simulated(), "gradient_ms", "12 or less")
    run.ratio("Ten times the mothers, time per fit", large, run.simulated(), "seconds", "20 or less")


def cores(run: Run, options: argparse.Namespace) -> None:
    one, two = (run.measure(f"one chain, cores={n}", "ours.one_chain", model=MODEL, cores=n) for n in (1, 2))
    run.agreement("One chain on one core and on two", one, two)
    run.ratio("One chain, time on two cores over one", two, one, "seconds", "under 1")


SECTIONS = {
    section.__name__: section
    for section in (
        *(release, samplers, threads, bhalotra_van_soest, scenarios, papers),
        *(peers, ml, monthly, scaling, cores, india),
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION")
    parser.add_argument("--survey", help="a DHS births file, on which `papers` also fits")
    parser.add_argument("--women", help="a DHS women's file, for the monthly model")
    parser.add_argument("--monthly-women", type=int, default=300, help="plain PyMC needs hours for all 2,597")
    parser.add_argument(
        "--distributions",
        "--laws",
        nargs="+",
        choices=DISTRIBUTIONS,
        default=DISTRIBUTIONS,
        help="for the Bayesian peers",
    )
    parser.add_argument("--seeds", type=int, default=SEEDS, help=f"of {MODEL}, beside the release")
    parser.add_argument("--models", nargs="+", default=[MODEL, *OTHERS], help="for `release` and `threads`")
    parser.add_argument("-o", "--output", type=Path, default=Path("benchmark.json"))
    parser.add_argument("--resume", action="store_true", help="keep the measurements that the output holds")
    parser.add_argument("--job", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        job, arguments, answer = options.job
        module, function = job.split(".")
        result = getattr(importlib.import_module(f"benchmarks.{module}"), function)(**json.loads(arguments))
        Path(answer).write_text(json.dumps(result, default=float))
        return
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}; choose from {', '.join(SECTIONS)}")
    run = Run(options.output)
    if options.resume and options.output.exists():
        run.results = json.loads(options.output.read_text())
    for name in options.sections or SECTIONS:
        SECTIONS[name](run, options)
    table = pd.DataFrame(run.results).T.reindex(columns=COLUMNS).astype(float)
    print("", table.to_string(float_format="{:.4g}".format, na_rep=""), "", *run.findings, sep="\n")


if __name__ == "__main__":
    main()
