"""What follows a fit when everything is asked for at once: its scenarios and its checks."""

from pathlib import Path

from bayes_fertility.analysis.checks import check
from bayes_fertility.analysis.scenarios import counterfactual
from bayes_fertility.common.folders import adding_to
from bayes_fertility.common.progress import Progress
from bayes_fertility.errors import InputError
from bayes_fertility.histories import Data
from bayes_fertility.inference.fits import Fit


def analyse_into(path: Path, fit: Fit, data: Data, overwrite: bool, progress: Progress) -> list[str]:
    """Add both to the fit's folder and report, and say how each went. A refusal costs only itself."""
    from bayes_fertility.output.report import refresh_report
    from bayes_fertility.output.report.figures import SCENARIO_FILES, write_checks, write_counterfactuals

    def scenarios() -> str:
        progress("Simulating the scenarios", 0, None)
        with adding_to(path, SCENARIO_FILES, overwrite):
            result = counterfactual(fit, data, seed=fit.run["seed"])
            write_counterfactuals(result, path)
        return f"{len(result.scenarios)} are in the report."

    def checks() -> str:
        with adding_to(path, r"checks\.csv", overwrite):
            result = check(fit, data, seed=fit.run["seed"], progress=progress)
            write_checks(result, path, overwrite)
        verdicts = [finding.verdict for finding in result.findings]
        counts = ", ".join(f"{verdicts.count(verdict)} {verdict}" for verdict in ("pass", "warn", "fail"))
        failed = ", ".join(finding.check for finding in result.findings if finding.verdict == "fail")
        return f"{counts}{f' ({failed})' * bool(failed)}."

    steps = {"Scenarios": scenarios} if "scenarios" in fit.spec.PREDICTS else {}
    lines = []
    for name, step in (steps | {"Checks": checks}).items():
        try:
            lines.append(f"{name}: {step()}")
        except InputError as error:
            lines.append(f"{name} were not run. {error}")
    refresh_report(path)
    return lines
