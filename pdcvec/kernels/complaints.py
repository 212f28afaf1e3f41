"""The line and the reason, out of the pages that numba prints about a function it rejects."""

import linecache
import re
from pathlib import Path
from types import CodeType

import numba

_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_PLACE = re.compile(r'File "([^"]+)", line (\d+)|(?:at|Raised from) (\S[^\n]*?) \((\d+)\)')
# The innermost cause comes first, in the reasons as in the places.
_SPECIFIC = re.compile(r"raised a specific error:\s+\w+: (?!Failed in)(.+)")
_NO_MATCH = re.compile(r">>> (.+)")
# A place in these files says nothing to the author of the function.
_NOT_THE_USERS = (str(Path(numba.__file__).parent), str(Path(__file__).parent))
# numba's words, and plainer ones.
_REWORDED = {
    r"Unknown attribute '(\w+)' of type Module\(<module '([\w.]+).*": r"it cannot use \2.\1",
    r"Untyped global name '(\w+)'.*'function'>": r"\1 is not decorated with numba.njit",
    r"Untyped global name '(\w+)'.*<class '([\w.]+)'>": r"it cannot use \1, which is a \2",
    r"The use of a reflected (\w+).* variable '(\w+)'.*": r"\2 is a \1: make it a NumPy array",
    r".*OverloadSelector.*\((List|Set)\(.*": "a default is a list or a set: make it a NumPy array",
    r"The use of yield in a closure.*": "it cannot use a generator expression",
    r"Use of unsupported opcode \(IMPORT_NAME\).*": "it cannot import inside a function",
    r"Cannot modify readonly array.*": "it writes to an array that it may only read",
    r"\.? Raised from .*|, defined at .*": "",
}


def explain(error: Exception, code: CodeType) -> str:
    """Why numba rejects the function with this code, and where."""
    text = _COLOURS.sub("", str(error))
    file, number = _place(text, code)
    source = linecache.getline(file, number).strip()
    message = f'{_reason(text)}\n  File "{file}", line {number}'
    return f"{message}\n    {source}" if source else message


def _reason(text: str) -> str:
    lines = (line.strip() for line in text.splitlines())
    reason = next((line for line in lines if line and not line.startswith("Failed in")), "")
    call = _NO_MATCH.search(text)
    if reason.startswith("No implementation of") and call:
        specific = _SPECIFIC.search(text)
        reason = f"{specific[1]}, in {call[1]}" if specific else f"it cannot compute {call[1]}"
    for pattern, plain in _REWORDED.items():
        reason = re.sub(pattern, plain, reason)
    return reason


def _place(text: str, code: CodeType) -> tuple[str, int]:
    for match in _PLACE.finditer(text):
        file = match[1] or match[3]
        number = int(match[2] or match[4])
        path = Path(file).resolve()
        if path == Path(code.co_filename).resolve():
            return code.co_filename, number
        if not str(path).startswith(_NOT_THE_USERS) and linecache.getline(str(path), number):
            return str(path), number
    return code.co_filename, code.co_firstlineno
