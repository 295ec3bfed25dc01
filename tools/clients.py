"""Generate the blocking client from the asyncio one, or with --check fail if it is out of date."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import unasync

ROOT = Path(__file__).resolve().parent.parent
SOURCE = ROOT / "client_sdk/hostcap/aio.py"
TARGET = ROOT / "client_sdk/hostcap/client/blocking.py"

HEADER = '''\
"""The blocking client."""

# Generated from aio.py by `make clients`. Edit that file, not this one.

'''
# What differs beyond `async` and `await`, as patterns and their replacements.
REWRITES = {
    r"(?s)\A.*?import asyncio\n": HEADER,
    # The blocking `connect` is in connecting.py.
    r"(?s)__all__ = .*?(?=\nclass )": "",
    r"It belongs to the event loop of its first call\.": "Threads may share it.",
    r"asyncio\.to_thread\(\s*([\w.]+),?": r"\1(",
    r"asyncio\.sleep": "time.sleep",
    r"grpc\.aio": "grpc",
}


def without_async(source: Path) -> str:
    with tempfile.TemporaryDirectory() as out:
        unasync.unasync_files([str(source)], [unasync.Rule(str(source.parent), out)])
        return (Path(out) / source.name).read_text(encoding="utf-8")


def ruff(text: str, *arguments: str) -> str:
    command = [sys.executable, "-m", "ruff", *arguments, "--quiet", f"--stdin-filename={TARGET}"]
    return subprocess.check_output(command, input=text, encoding="utf-8", cwd=ROOT)


def generate() -> str:
    text = without_async(SOURCE)
    for pattern, replacement in REWRITES.items():
        text, count = re.subn(pattern, replacement, text)
        if not count:
            sys.exit(f"Nothing in {SOURCE.name} matches {pattern}: update REWRITES in {__file__}")
    if left := re.search(r".*\b(async|asyncio|await|event loop)\b.*", text):
        sys.exit(f"This is not true of the blocking client; add to REWRITES: {left[0].strip()}")
    return ruff(ruff(text, "check", "--fix-only"), "format")


def main() -> None:
    fresh = generate()
    if "--check" not in sys.argv:
        TARGET.write_text(fresh, encoding="utf-8", newline="\n")
    elif fresh != TARGET.read_text(encoding="utf-8"):
        sys.exit(f"Run `make clients`; out of date: {TARGET.name}")


if __name__ == "__main__":
    main()
