"""The process in which OpenDSS runs: a crash or an endless script ends only this one.

It starts in an empty folder, where it finds its question and leaves its answer.
"""

import pickle
import sys
from contextlib import suppress
from pathlib import Path

from hostcap import size_limits
from hostcap.readers.networks.opendss.exchange import ANSWER, PROGRESS, QUESTION, Answer, Question
from hostcap.readers.reading import Reading

_MOST_MEMORY_BYTES = 8 * 2**30


def answer(question: Question, scratch: Path) -> Answer:
    from hostcap.readers.networks.opendss.engine import Engine
    from hostcap.readers.networks.opendss.script.folders import Folders
    from hostcap.readers.networks.opendss.script.interpreter import Interpreter
    from hostcap.readers.networks.opendss.values.compiled import Compiled
    from hostcap.readers.networks.opendss.values.whole import take_circuit

    reading, engine, script = Reading(encoding=question.encoding), Engine(scratch), question.script
    with reading.collecting(), (scratch / PROGRESS).open("wb", buffering=0) as progress:

        def reached(place: str) -> None:
            progress.seek(0)
            progress.write(place.encode(errors="replace") + b"\0")

        folders = Folders(script.parent, scratch, reading)
        interpreter = Interpreter(engine, folders, reading, reached)
        interpreter.run(script)
        reached(str(script))
        compiled = Compiled(engine, str(script), interpreter.objects.definitions, reading)
        return take_circuit(compiled, question.fixed_generators)
    return Answer(reading)


def _limit_resources() -> None:
    """The limit on time also ends a child whose parent is gone."""
    if sys.platform == "win32":
        return
    import resource

    limits = {
        resource.RLIMIT_CPU: size_limits.SCRIPT_SECONDS + 10,
        resource.RLIMIT_DATA: _MOST_MEMORY_BYTES,
        resource.RLIMIT_CORE: 0,
    }
    for kind, most in limits.items():
        with suppress(ValueError, OSError):  # it is lower already
            resource.setrlimit(kind, (most, most))


if __name__ == "__main__":
    _limit_resources()
    # OpenDSSDirect.py would spend most of its start on pandas, and works without it.
    sys.modules.setdefault("pandas", None)  # type: ignore[arg-type]
    here = Path.cwd()
    asked = pickle.loads((here / QUESTION).read_bytes())
    (here / ANSWER).write_bytes(pickle.dumps(answer(asked, here)))
