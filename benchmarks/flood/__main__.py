"""python -m benchmarks.flood [--only SECTION ...] [--quick]"""

from benchmarks import report
from benchmarks.flood import patterns, peers, questions

SECTIONS = {
    "questions": ("Any question, from a sketch in a flood", questions.questions),
    "peers": ("Distinct peers", peers.peers),
    "patterns": ("Explaining floods", patterns.patterns),
}


def main() -> None:
    report.run_sections("flood", SECTIONS)


if __name__ == "__main__":
    main()
