"""The figures of docs/performance.md.

Usage: python benchmarks/all.py CATHETER_CSV RELEASE_PYTHON [aims | others]

`meta_analysis.py` describes the file of trials. RELEASE_PYTHON is the interpreter of an environment
in which version 0.1.0 is installed. Each script takes the same two arguments, and also runs alone.
"""

import subprocess
import sys
from pathlib import Path

SCRIPTS = {
    "aims": "meta_analysis command cohort patients busy studies",
    "others": "startup reading population trees analyses exports incidence areas_and_visits "
    "network survival surface scale",
}

if __name__ == "__main__":
    if len(sys.argv) < 3 or not set(sys.argv[3:]) <= set(SCRIPTS):
        sys.exit(__doc__)
    failed = []
    for name in " ".join(SCRIPTS[part] for part in sys.argv[3:] or SCRIPTS).split():
        print(f"\n## {name}\n", flush=True)
        script = Path(__file__).with_name(f"{name}.py")
        if subprocess.run([sys.executable, script, *sys.argv[1:3]], check=False).returncode:
            failed.append(name)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
