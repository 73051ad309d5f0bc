"""Runs clang-tidy on each source that changed, with all it includes, since it last passed."""

import argparse
import functools
import hashlib
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def output_of(*command: str | Path) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


@functools.cache
def digest_of(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def inputs_by_source(build: Path) -> dict[Path, set[Path]]:
    """Every file that the compiler read for each source, as the last build noted."""
    resolve = functools.cache(lambda line: (build / line.strip()).resolve())
    inputs: dict[Path, set[Path]] = {}
    for block in output_of("ninja", "-C", build, "-t", "deps").split("\n\n"):
        if files := [resolve(line) for line in block.splitlines() if line.startswith(" ")]:
            inputs.setdefault(files[0], set()).update(files)
    return inputs


def check(source: Path, build: Path, passed: Path) -> bool:
    if passed.exists():
        return True
    # The warning flags are g++'s, and clang does not know them all.
    command = ["clang-tidy", "--quiet", f"-p={build}", "--extra-arg=-w", str(source)]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode != 0:
        print(f"clang-tidy {source}\n{result.stdout}{result.stderr}", flush=True)
        return False
    passed.touch()
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", type=Path, required=True)
    parser.add_argument("--cache", type=Path, required=True)
    arguments = parser.parse_args()
    build = arguments.build.resolve()
    arguments.cache.mkdir(parents=True, exist_ok=True)

    setup = output_of("clang-tidy", "--version").split("Host CPU")[0]
    setup += digest_of(ROOT / ".clang-tidy")
    inputs = inputs_by_source(build)
    marks: dict[Path, Path] = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        source = Path(entry["file"]).resolve()
        # The build folder has generated code, and the units that include the project's sources.
        is_generated = source.is_relative_to(build) and source.parent.name != "units"
        if is_generated or "nvcc" in entry["command"].split()[0]:
            continue
        command = entry["command"].replace(str(ROOT), "")
        key = "".join([setup, command, *sorted(map(digest_of, inputs[source]))])
        marks[source] = arguments.cache / hashlib.sha256(key.encode()).hexdigest()

    due = sum(not mark.exists() for mark in marks.values())
    print(f"clang-tidy: {due} of {len(marks)} files to check", flush=True)
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        results = list(pool.map(lambda source: check(source, build, marks[source]), marks))
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
