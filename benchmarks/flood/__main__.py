"""python -m benchmarks.flood [--only SECTION ...] [--quick]"""

from benchmarks import report
from benchmarks.flood import questions

SECTIONS = {
    "questions": ("Any question, from a sketch in a flood", questions.questions),
}

if __name__ == "__main__":
    report.run_sections("flood", SECTIONS)
