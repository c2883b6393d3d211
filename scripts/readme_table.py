"""Put the headline findings of a scoreboard into the README, between its two marker lines.

python scripts/readme_table.py out/reproduce/scoreboard.csv
"""

import re
import sys
from pathlib import Path

from bayes_fertility.output.report.saved import read_table
from bayes_fertility.output.reproduction.tables import headlines
from bayes_fertility.spec.papers import shipped_papers

README = Path(__file__).resolve().parents[1] / "README.md"
BEGIN, END = "<!-- headline findings: scripts/readme_table.py -->", "<!-- end of headline findings -->"


def table(scoreboard: Path) -> str:
    board, papers = read_table(scoreboard), shipped_papers()
    lines = [
        "| finding | published | ours (95% interval) | ours rests on | |",
        "| --- | ---: | ---: | --- | --- |",
    ]
    for name, rows in board.groupby("paper", sort=False):
        lines.append(f"| **[{papers[name].title}](docs/papers/{name}.md)** | | | | |")
        for row in headlines(rows).to_dict("records"):
            ours = row["ours"] + f" ({row['95% interval']})" * bool(row["95% interval"])
            cells = row["finding"], row["published"], ours, row["ours rests on"], row["status"]
            lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def main(scoreboard: str) -> None:
    between = re.compile(f"{re.escape(BEGIN)}.*{re.escape(END)}", re.DOTALL)
    text, block = README.read_text(encoding="utf-8"), f"{BEGIN}\n\n{table(Path(scoreboard))}\n\n{END}"
    if not between.search(text):
        sys.exit(f"{README} lacks the place for the table. Add these two lines:\n{BEGIN}\n{END}")
    README.write_text(between.sub(lambda _: block, text), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
