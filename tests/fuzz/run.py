"""One target under atheris, in a process of its own. It goes on after a fault, and keeps one input for each."""

import importlib
import os
import pkgutil
import random
import re
import resource
import signal
import sys
import time
import traceback
from pathlib import Path

import atheris

_MEMORY = 8 * 2**30
_HANG = 10  # seconds of processor time for one input
_LONGEST = 4096
_OUTWARD = (
    "os.system",
    "os.exec",
    "os.spawn",
    "os.posix_spawn",
    "os.fork",
    "os.kill",
    "subprocess.",
    "socket.",
)
_CHANGES = (
    "os.remove",
    "os.rename",
    "os.rmdir",
    "os.mkdir",
    "os.truncate",
    "os.chmod",
    "os.link",
    "os.symlink",
)


class Stopped(BaseException):
    """No `except Exception` of the package can hide it."""


def confine(folder):
    """A second guard, behind the package's own: no input starts a program, uses a socket or writes elsewhere."""

    def audit(event, arguments):
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if event.startswith(_OUTWARD):
            raise Stopped(event)
        if (writes or event in _CHANGES) and not isinstance(arguments[0], int):
            path = Path(os.fsdecode(arguments[0])).resolve()
            if not path.is_relative_to(folder) and "__pycache__" not in path.parts:
                raise Stopped(f"{event} {path}")

    def hang(*_):
        raise Stopped("hang")

    sys.addaudithook(audit)
    signal.signal(signal.SIGPROF, hang)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_AS, (_MEMORY, _MEMORY))


def fault_name(error):
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if "/tests/" not in frame.filename]
    ours = [frame for frame in frames if "multievent" in frame.filename][-1:]
    place = "".join(f"{Path(frame.filename).stem}-{frame.lineno}" for frame in ours)
    return re.sub(r"\W+", "-", f"{type(error).__name__}-{place or str(error)[:60]}")


def main(name, seconds, folder):
    for part in ("corpus", "faults", "scratch"):
        (folder / part).mkdir(exist_ok=True)
    # numba cannot compile a function that atheris has instrumented, so the kernels are imported first.
    for kernel in pkgutil.iter_modules(importlib.import_module("multievent.kernels").__path__):
        importlib.import_module(f"multievent.kernels.{kernel.name}")
    with atheris.instrument_imports(include=["multievent", "multievent_hair_snare"]):
        from tests.fuzz.targets import TARGETS, attempt

        target = TARGETS[name]
        for number, seed in enumerate(seeds := target.seeds()):  # these also load whatever is imported late
            attempt(target, seed, folder / "scratch")
            (folder / "corpus" / f"seed-{number}").write_bytes(seed)
    confine(folder)
    faults, outcomes, end = {}, [], time.process_time() + seconds

    def test(content):
        signal.setitimer(signal.ITIMER_PROF, _HANG)
        try:
            outcomes.append(attempt(target, content, folder / "scratch"))
        except BaseException as error:
            outcomes.append(False)
            if len(content) < faults.get(fault := fault_name(error), sys.maxsize):
                faults[fault] = len(content)
                (folder / "faults" / fault).write_bytes(content)
                (folder / "faults" / f"{fault}.txt").write_text(traceback.format_exc(), errors="replace")
        signal.setitimer(signal.ITIMER_PROF, 0)
        if time.process_time() > end:
            print(f"{name}: {len(outcomes):,} inputs, {sum(outcomes):,} accepted, {len(faults)} faults")
            print("".join(f"  {folder / 'faults' / fault}\n" for fault in faults), end="", flush=True)
            os._exit(bool(faults))

    def mutate(content, most, seed):
        generator = random.Random(seed)
        if (
            generator.random() < 0.2
        ):  # most of the corpus is refused early, and stays so whatever else changes
            content = generator.choice(seeds)
        return target.mutate(content, generator, lambda part: atheris.Mutate(part, _LONGEST))[:most]

    flags = [
        f"-max_len={2 * _LONGEST}",
        "-timeout=120",
        "-rss_limit_mb=6000",
        f"-artifact_prefix={folder}/faults/",
    ]
    atheris.Setup([name, str(folder / "corpus"), *flags], test, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), Path(sys.argv[3]))
