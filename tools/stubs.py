"""Generate the gRPC stubs from protos/, or with --check fail if the committed ones differ."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = Path("hostcap/v1")


def stubs_in(root: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in (root / PACKAGE).glob("*_pb2*.py*")}


def generate() -> dict[str, bytes]:
    protos = sorted((ROOT / "protos" / PACKAGE).glob("*.proto"))
    services = [path for path in protos if "\nservice " in path.read_text(encoding="utf-8")]
    plugins = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}"}
    with tempfile.TemporaryDirectory() as out:
        protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT / 'protos'}"]
        for outputs, files in (
            ([f"--python_out={out}", f"--mypy_out=quiet:{out}"], protos),
            ([f"--grpc_python_out={out}", f"--mypy_grpc_out=quiet:{out}"], services),
        ):
            subprocess.run([*protoc, *outputs, *files], check=True, env=plugins)
        return stubs_in(Path(out))


def main() -> None:
    fresh, committed = generate(), stubs_in(ROOT / "client_sdk")
    stale = sorted(name for name in fresh | committed if fresh.get(name) != committed.get(name))
    if "--check" in sys.argv:
        sys.exit(f"Run `make stubs`; out of date: {', '.join(stale)}" if stale else None)
    for name in stale:
        path = ROOT / "client_sdk" / PACKAGE / name
        if name in fresh:
            path.write_bytes(fresh[name])
        else:
            path.unlink()


if __name__ == "__main__":
    main()
