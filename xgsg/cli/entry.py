"""Running a command, and turning whatever stops it into one line and an exit status."""

import signal
import sys
from collections.abc import Sequence

from xgsg.cli import commands, console, demo, fields, prediction, saved
from xgsg.cli.arguments import UsageError, parse
from xgsg.cli.wording import CommandWording
from xgsg.errors import worded_as

_COMMANDS = {
    "fit": commands.fit,
    "variogram": commands.variogram,
    "predict": prediction.predict,
    "prepare": fields.prepare,
    "classify": fields.classify,
    "simulate": fields.simulate,
    "plot": saved.plot,
    "demo": demo.demo,
}
# The library refuses bad input with these, in words meant for the user.
_REFUSALS = (ValueError, TypeError, OSError, ImportError)
FAILED, MISUSED, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141


class _Terminated(KeyboardInterrupt):
    """The process was asked to end, as a batch scheduler does at a job's time limit."""


def _terminate(number: int, frame: object) -> None:
    raise _Terminated


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status.

    Parameters
    ----------
    argv
        The arguments. By default those of the process, which an interrupt then ends at once.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
        signal.signal(signal.SIGTERM, _terminate)
    try:
        with console.warnings_as_lines():
            if (options := parse(words)) is not None:
                with worded_as(CommandWording(options.command)):
                    _COMMANDS[options.command](options)
        console.flush()
    except UsageError as error:
        console.complain("error", str(error))
        return MISUSED
    except console.PipeClosed:
        return PIPE_CLOSED
    except KeyboardInterrupt as interrupt:
        number = signal.SIGTERM if isinstance(interrupt, _Terminated) else signal.SIGINT
        if argv is None:
            signal.signal(number, signal.SIG_DFL)
        console.complain("interrupted", "no unfinished file was kept.")
        if argv is None and sys.platform != "win32":
            # Python would wait for busy threads, and a shell stops its loop only for the signal.
            signal.raise_signal(number)
        return INTERRUPTED
    except Exception as error:
        if "--traceback" in words:
            raise
        console.complain("error", _explained(error))
        return FAILED
    return 0


def _explained(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return f"{error or 'Out of memory.'} Try smaller --chunks or a shorter --max-lag."
    if isinstance(error, _REFUSALS):
        return str(error)
    return f"Unexpected {type(error).__name__}: {error}. Add --traceback to see where."
