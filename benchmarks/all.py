"""Every figure of docs/performance.md. Usage: python benchmarks/all.py CATHETER_CSV"""

import subprocess
import sys
from pathlib import Path

SCRIPTS = (
    "startup reading patients population trees cohort analyses exports incidence meta_analysis "
    "areas_and_visits network survival surface scale studies"
)

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    failed = []
    for name in SCRIPTS.split():
        print(f"\n## {name}\n", flush=True)
        script = Path(__file__).with_name(f"{name}.py")
        if subprocess.run([sys.executable, script, sys.argv[1]], check=False).returncode:
            failed.append(name)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
