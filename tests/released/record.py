"""Record a release's interface and results, for later releases to be held to.

With the release checked out in another folder, and this folder copied into its tests, run there:

    python -m tests.released.record

Never record a release again from later code; add the next release's file beside it.
"""

import json
import lzma
from pathlib import Path

import xgsg
from tests.released import cases, interface
from tests.released.digest import digest

FOLDER = Path(__file__).parent


def load(version):
    return json.loads(lzma.decompress((FOLDER / f"{version}.json.xz").read_bytes()))


def main():
    record = {
        "names": {name: interface.describe(name) for name in interface.public_names()},
        "flags": {command: interface.flags(command) for command in interface.COMMANDS},
        "results": {name: digest(cases.result(name)) for name in cases.CASES},
    }
    path = FOLDER / f"{xgsg.__version__}.json.xz"
    path.write_bytes(lzma.compress(json.dumps(record).encode()))
    print(f"Recorded {Path(xgsg.__file__).parent} in {path}")


if __name__ == "__main__":
    main()
