"""python -m benchmarks.flood [--only SECTION ...] [--quick]"""

from benchmarks import report
from benchmarks.flood import alerts, overview, patterns, peers, questions

SECTIONS = {
    "questions": ("Any question, from a sketch in a flood", questions.questions),
    "peers": ("Distinct peers", peers.peers),
    "patterns": ("Explaining floods", patterns.patterns),
    "report": ("The cost of a report", overview.overview),
    "alerts": ("Time to an alert", alerts.alerts),
}


def main() -> None:
    report.run_sections("flood", SECTIONS)


if __name__ == "__main__":
    main()
