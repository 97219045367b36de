"""python -m tests.benchmarks [NAME...]"""

import os
import pkgutil
import platform
import sys
from importlib import import_module
from pathlib import Path

from tests.support.loopback import confine_lsl

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
confine_lsl(ports=max(128, *(16 + int(beds) for beds in os.environ.get("HYPNOWATCH_BEDS", "0").split(","))))

known = [
    module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]) if not module.name.startswith("_")
]
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(known)}.")
print(f"{platform.machine()}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}")
for name in sys.argv[1:] or known:
    print(f"\n## {name}\n", flush=True)
    import_module(f"tests.benchmarks.{name}").main()
