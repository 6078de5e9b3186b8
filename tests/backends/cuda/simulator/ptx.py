"""A module of PTX as C, statement by statement.

Each kernel becomes `void name(void** parameters)`. Beside it, `name_about` says whether its threads
wait for each other, and then lists the size of each parameter, up to a zero.
"""

import re

from tests.backends.cuda.simulator.instructions import Instruction, bits_of, items_of, width_of

_IGNORED = re.compile(
    r"//.*|^\s*\.(version|target|address_size|file|loc|pragma|maxntid|minnctapersm)\b.*", re.M
)
_STATEMENT = re.compile(
    r"\s*(?:(?P<head>[^;{}]*\.(?:entry|func)\b[^;{]*)(?P<end>[;{])"
    r"|(?P<brace>[{}])|(?P<label>[\w$]+):(?!:)|(?P<statement>[^;]+);)"
)
_PARAMETER = re.compile(r"\.param[^,)]*?\.[bsuf](\d+)[^,)]*?([\w$]+)(?:\[(\d+)\])?\s*[,)]")
_VARIABLE = re.compile(r"\.([bsuf]\d+)\s+([\w$]+)(?:\[(\d*)\])?\s*(?:=\s*(.*))?$", re.S)
_WAITS = re.compile(r"\b(bar|barrier|shfl|vote|redux)\.")


def translated(ptx):
    return _Module(_IGNORED.sub("", ptx)).as_c()


class _Module:
    def __init__(self, ptx):
        self._ptx = ptx
        self._shared_bytes = 0  # each variable of the module gets a place of its own
        functions = re.findall(r"\.func\b.*?^}", ptx, re.S | re.M)
        self._any_function_waits = any(map(_WAITS.search, functions))

    def as_c(self):
        return "\n".join(['#include "kernel.h"', *map(self._line, _STATEMENT.finditer(self._ptx))])

    def _line(self, found):
        if found["head"]:
            return self._head(found)
        if found["brace"] or found["label"]:
            return found["brace"] or f"{bits_of(found['label'])}:;"
        if (statement := found["statement"]).startswith(".reg"):
            return _registers(statement)
        return self._variable(statement) if statement[0] == "." else Instruction(statement).as_c()

    def _head(self, found):
        name = re.search(r"\.(?:entry|func)\s*(?:\([^)]*\))?\s*([\w$]+)", found["head"])[1]
        parameters = _PARAMETER.findall(found["head"])
        pointers = [f"char* {bits_of(parameter)}" for _, parameter, _ in parameters]
        if ".entry" not in found["head"]:
            return f"static void {bits_of(name)}({', '.join(pointers)}) {found['end']}"
        body = self._ptx[found.end() :].partition(".entry")[0]
        waits = self._any_function_waits or bool(_WAITS.search(body))
        sizes = "".join(f"{int(bits) // 8 * int(count or 1)}, " for bits, _, count in parameters)
        unpacked = "".join(f"{pointer} = given[{place}];" for place, pointer in enumerate(pointers))
        about = f"const int {name}_about[] = {{{waits:d}, {sizes}0}};"
        return f"{about}\nvoid {name}(void** given) {{ {unpacked}"

    def _variable(self, statement):
        kind, name, count, values = _VARIABLE.search(statement).groups()
        name, n_bytes = bits_of(name), int(count or 1) * width_of(kind) // 8
        if ".shared" in statement:  # its name stands for its offset; one without a size goes last
            place = self._shared_bytes
            self._shared_bytes += 0 if count == "" else -(-n_bytes // 16) * 16
            return f"enum {{ {name} = {place} }};"
        if re.search(r"\.(global|const)", statement):
            values = ", ".join(map(bits_of, items_of(values or "0")))
            return f"static _Alignas(16) u{width_of(kind)} {name}[{count or 1}] = {{{values}}};"
        return f"_Alignas(16) char {name}[{n_bytes}];"


def _registers(statement):
    names = []
    for name, count in re.findall(r"([%\w$]+)(?:<(\d+)>)?\s*(?:,|$)", statement):
        names += [f"{name}{number}" for number in range(int(count))] if count else [name]
    return f"u64 {', '.join(map(bits_of, names))};"
