"""Print the tables of docs/performance.md (`benchmark`) or docs/validation.md (`validate`).

Names after that word choose some of the files; each runs in a process of its own.
"""

import os
import runpy
import subprocess
import sys
import time
from pathlib import Path

from harness import show

HERE = Path(__file__).parent
FOLDERS = {"benchmark": HERE, "validate": HERE / "validation"}
BY_CPU_TIME = {"anomalous", "camera", "populations", "scale", "switching"}


def main(kind, *names):
    files = {
        file.stem: file
        for file in sorted(FOLDERS[kind].glob("*.py"))
        if "\ndef run(" in file.read_text(encoding="utf-8")
    }
    if unknown := set(names) - set(files):
        sys.exit(f"There is no {', '.join(unknown)}. Choose from {', '.join(files)}.")
    if len(names) != 1:
        sys.exit(max(subprocess.call([sys.executable, __file__, kind, n]) for n in names or files))
    if kind == "benchmark" and names[0] in BY_CPU_TIME:
        os.environ["OPENBLAS_NUM_THREADS"] = "1"  # its idle threads spin, which would count
    sys.path.append(str(HERE.parent / "tests"))  # the studies share the tests' independent methods
    began = time.perf_counter()
    module = runpy.run_path(str(files[names[0]]))
    show(module.get("HEADER", ("What", "Measured", "Target")), module["run"]())
    print(f"\n{names[0]} took {time.perf_counter() - began:.0f} s.\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
