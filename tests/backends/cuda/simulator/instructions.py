"""One instruction of PTX as C. Every register is a u64 of raw bits; kernel.h has the helpers."""

import re

_TYPE = re.compile(r"[bsuf](8|16|32|64)$|pred$")
_SPECIAL = {"%laneid": "sim.laneid", "WARP_SZ": "32", "%lanemask_lt": "ones(sim.laneid)"}
_ROUNDINGS = {"rm": "FE_DOWNWARD", "rp": "FE_UPWARD", "rz": "FE_TOWARDZERO"}
_TO_WHOLE = {"rni": "nearbyint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
_LOGIC = {"and": "&", "or": "|", "xor": "^"}
_COMPARISONS = {
    **{"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="},
    **{"lo": "<", "ls": "<=", "hi": ">", "hs": ">="},
}
# The operands are x, y and z. N is their width in bits, and F is the suffix of float's functions.
_REAL = {
    **{"add": "x + y", "sub": "x - y", "mul": "x * y", "div": "x / y", "rcp": "1 / x"},
    **{"fma": "fmaF(x, y, z)", "mad": "fmaF(x, y, z)", "neg": "-x", "abs": "fabsF(x)"},
    **{"min": "fminF(x, y)", "max": "fmaxF(x, y)", "copysign": "copysignF(y, x)"},
    **{"sqrt": "sqrtF(x)", "rsqrt": "1 / sqrtF(x)", "ex2": "exp2F(x)", "lg2": "log2F(x)"},
}
_WHOLE = {
    **{name: f"x {sign} y" for name, sign in _LOGIC.items()},
    **{"add": "x + y", "sub": "x - y", "neg": "-x", "abs": "x < 0 ? -x : x"},
    **{"min": "x < y ? x : y", "max": "x > y ? x : y"},
    **{"div": "y ? x / y : -1", "rem": "y ? x % y : -1"},
    "popc": "__builtin_popcountll(x)",
    "clz": "x ? __builtin_clzll(x) - 64 + N : N",
    "brev": "reversed(x, N)",
    "prmt": "permuted((u64)y << 32 | x, z)",
    "shl": "(u32)y < N ? (u64)x << (u32)y : 0",
    "shr": "(u32)y < N ? x >> (u32)y : x < 0 ? -1 : 0",
}
_PLAIN = {
    **{"ret": "return;", "exit": "return;", "trap": "sim_fault(719, 0);"},
    **{"membar": "", "fence": "", "prefetch": ""},
}
_ALIASES = {"ldu": "ld", "red": "atom", "set": "setp", "barrier": "bar", "mad": "mul"}


def width_of(kind):
    return 8 if kind == "pred" else int(kind[1:])


def items_of(word):
    return re.findall(r"[^\s,{}()]+", word)


def bits_of(word):
    """The C for a register, a name or a literal."""
    if re.fullmatch(r"%n?(tid|ctaid)\.[xyz]", word):
        return f"sim.{word[1:-2]}[{'xyz'.index(word[-1])}]"
    if re.fullmatch(r"0[fd][0-9A-F]+", word):
        return f"0x{word[2:]}ull"
    if re.fullmatch(r"-?(0x[0-9A-Fa-f]+|\d+)U?", word):
        return f"(u64){word.rstrip('U')}ull"
    if word[0] == "!":
        return "!" + bits_of(word[1:])
    return _SPECIAL.get(word) or "v_" + re.sub(r"[%$]", "_", word)


def _c_type(kind):
    return "u8" if kind == "pred" else kind.replace("b", "u")


class Instruction:
    """A method `_op_name` gives the C for the instruction `name`."""

    def __init__(self, statement):
        parts = re.match(r"(?:@(\S+)\s+)?([\w.:]+)\s*(.*)", statement, re.S)
        self._guard, self._name, operands = parts.groups()
        self._op, *self._modifiers = self._name.split(".")
        operands = re.sub(r"\s*\|\s*", "|", operands)
        self._words = re.findall(r"\{[^}]*\}|\([^)]*\)|\[[^]]*\]|[^\s,]+", operands)
        self._kinds = [modifier for modifier in self._modifiers if _TYPE.match(modifier)]
        self._kind = self._kinds[-1] if self._kinds else "b32"
        self._width = width_of(self._kind)

    def as_c(self):
        guard = f"if ({bits_of(self._guard)}) " if self._guard else ""
        return f"{guard}{{ {self._body()} }}"

    def _body(self):
        op = self._op
        if op in _PLAIN:
            return _PLAIN[op]
        if self._kind[0] == "f" and op in _REAL:
            return self._real()
        if not self._has("cc"):
            if method := getattr(self, f"_op_{_ALIASES.get(op, op)}", None):
                return method()
            if op in _WHOLE and not self._has("sat"):
                return self._operands() + self._put(_WHOLE[op].replace("N", str(self._width)))
        raise NotImplementedError(f"The simulator lacks the PTX instruction {self._name}.")

    def _has(self, modifier):
        return modifier in self._modifiers

    def _chosen(self, table):
        return [table[modifier] for modifier in self._modifiers if modifier in table]

    def _flushed(self, value, kind):
        return f"ftz({value})" if kind == "f32" and self._has("ftz") else value

    def _get(self, index, kind=None):
        kind, bits = kind or self._kind, bits_of(self._words[index])
        return self._flushed(
            f"as_{kind}({bits})" if kind[0] == "f" else f"({_c_type(kind)}){bits}", kind
        )

    def _put(self, value, kind=None, target=None):
        kind, target = kind or self._kind, target or self._words[0]
        cast = f"of_{kind}" if kind[0] == "f" else f"({_c_type(kind)})"
        return "" if target == "_" else f"{bits_of(target)} = {cast}({self._flushed(value, kind)});"

    def _operands(self):
        named = zip("xyz", range(1, len(self._words)), strict=False)
        return "".join(f"{_c_type(self._kind)} {name} = {self._get(i)};" for name, i in named)

    def _pointer(self, word, count=1):
        """Declare `p`, after checking the address."""
        base, _, offset = word.strip("[] ").partition("+")
        space = next(filter(self._has, ("global", "shared")), "any")
        address, size = f"(u64){bits_of(base.strip())} + {offset or 0}", self._width // 8 * count
        return f"{_c_type(self._kind)}* p = (void*)in_{space}({address}, {size});"

    def _real(self):
        kind, value = self._kind, _REAL[self._op].replace("F", "f" * (self._width == 32))
        for rounding in self._chosen(_ROUNDINGS):
            given = [*map(self._get, range(1, len(self._words))), "0", "0"][:3]
            return self._put(f"ROUNDED({rounding}, {kind}, {value}, {', '.join(given)})")
        value = f"CLAMPED({kind}, 0, 1, {value})" if self._has("sat") else value
        return self._operands() + self._put(value)

    def _op_bra(self):
        return f"goto {bits_of(self._words[0])};"

    def _op_call(self):
        [target] = [word for word in self._words if word[0] != "("]
        passed = [bits_of(v) for word in self._words if word[0] == "(" for v in items_of(word)]
        if target == "__assertfail":
            return "sim_fault(710, 0);"
        return f"{bits_of(target)}({', '.join(passed)});"

    def _op_ld(self):
        targets = items_of(self._words[0])
        loads = (self._put(f"p[{i}]", target=target) for i, target in enumerate(targets))
        return self._pointer(self._words[1], len(targets)) + "".join(loads)

    def _op_st(self):
        address, *self._words = self._words[0], *items_of(self._words[1])
        stores = (f"p[{i}] = {self._get(i)};" for i in range(len(self._words)))
        return self._pointer(address, len(self._words)) + "".join(stores)

    def _op_atom(self):
        """Threads take turns, so every step is atomic."""
        if self._op == "red":
            self._words.insert(0, "_")
        others = {"exch": "y", "cas": f"x == y ? {self._get(-1)} : x", "inc": "x >= y ? 0 : x + 1"}
        [step] = self._chosen(_WHOLE | others)
        change = f"{_c_type(self._kind)} x = *p, y = {self._get(2)}; *p = {step};"
        return self._pointer(self._words[1]) + change + self._put("x")

    def _op_mov(self):
        targets, sources = map(items_of, self._words)
        step = self._width // max(len(targets), len(sources))
        if len(targets) > 1:
            parts = (self._put(f"x >> {i * step}", f"b{step}", t) for i, t in enumerate(targets))
            return f"u64 x = {bits_of(sources[0])};" + "".join(parts)
        bits = " | ".join(
            f"(u64)(u{step}){bits_of(s)} << {i * step}" for i, s in enumerate(sources)
        )
        return self._put(f"!!({bits})" if self._kind == "pred" else bits, f"b{self._width}")

    def _op_cvta(self):
        """Only shared memory has addresses of its own."""
        shift = f"{'-' if self._has('to') else '+'} (u64)sim.shared" if self._has("shared") else ""
        return self._put(self._get(1) + shift)

    def _op_cvt(self):
        goal, value = self._kinds[0], self._get(1)
        for function in self._chosen(_TO_WHOLE):
            value = f"{function}({value})"
        if goal[0] != "f" and (self._kind[0] == "f" or self._has("sat")):
            name = f"INT{width_of(goal)}"
            limits = f"{name}_MIN, {name}_MAX" if goal[0] == "s" else f"0, U{name}_MAX"
            value = f"CLAMPED({goal}, {limits}, {value})"
        elif self._has("sat"):
            value = f"CLAMPED({goal}, 0, 1, {value})"
        for rounding in self._chosen(_ROUNDINGS):
            value = f"ROUNDED({rounding}, long double, (volatile {goal}){{x}}, {value}, 0, 0)"
        return self._put(value, goal)

    def _op_setp(self):
        how = self._modifiers[0]
        test = {"nan": "x != x || y != y", "num": "x == x && y == y", "ne": "x < y || x > y"}.get(
            how
        )
        test = test or f"x {_COMPARISONS[how[:2]]} y" + " || x != x || y != y" * (how[2:] == "u")
        joined = "".join(sign + bits_of(self._words[3]) for sign in self._chosen(_LOGIC))
        start = f"{_c_type(self._kind)} x = {self._get(1)}, y = {self._get(2)}; u8 t = {test};"
        if self._op == "set":
            goal = self._kinds[0]
            return start + self._put(f"(t {joined}) ? {1 if goal[0] == 'f' else -1} : 0", goal)
        results = zip(self._words[0].split("|"), ("t", "!t"), strict=False)
        return start + "".join(self._put(value + joined, "pred", to) for to, value in results)

    def _op_testp(self):
        names = {"finite": "finite", "infinite": "inf", "notanumber": "nan", "normal": "normal"}
        return self._put(f"!!is{names[self._modifiers[0]]}({self._get(1)})", "pred")

    def _op_selp(self):
        target, one, other, condition = map(bits_of, self._words)
        return f"{target} = {condition} ? {one} : {other};"

    def _op_bar(self):
        if self._has("warp"):
            return f"sim_exchange({self._get(0)}, 0);"
        if not self._has("red"):
            return "sim_barrier(0);"
        votes = {"popc": "sim_barrier({})", "or": "!!sim_barrier({})", "and": "!sim_barrier(!{})"}
        return self._put(self._chosen(votes)[0].format(bits_of(self._words[-1])))

    def _op_shfl(self):
        given = ", ".join(map(self._get, range(1, 5)))
        results = zip(self._words[0].split("|"), ("x", "x >> 32"), strict=False)
        puts = "".join(self._put(value, "b32", target) for target, value in results)
        return f"u64 x = shuffled('{self._modifiers[1][0]}', {given});{puts}"

    def _op_vote(self):
        votes = {"ballot": "ballot({}, {})", "any": "!!ballot({}, {})", "all": "!ballot({}, !{})"}
        return self._put(
            self._chosen(votes)[0].format(self._get(2, "b32"), bits_of(self._words[1]))
        )

    def _op_redux(self):
        [step], kind = self._chosen(_WHOLE), _c_type(self._kind)
        return (
            f"{kind} x = {self._get(1)}; const u64* all = sim_exchange({self._get(2)}, x);"
            "for (u32 i = 0; i < 32; ++i) if (all[32] >> i & 1 && i != sim.laneid)"
            f"{{ {kind} y = all[i]; x = {step}; }}" + self._put("x")
        )

    def _op_mul(self):
        wide = f"{self._kind[0]}{2 * self._width}"
        goal = wide if self._has("wide") else self._kind
        value = f"(({wide}){self._get(1)} * {self._get(2)} >> {self._width * self._has('hi')})"
        return self._put(f"{value} + {self._get(3, goal)}" if self._op == "mad" else value, goal)

    def _op_not(self):
        return self._put(("!" if self._kind == "pred" else "~") + self._get(1))

    def _op_bfe(self):
        start, length = self._get(2, "u8"), self._get(3, "u8")
        field = f"u32 n = {length}; u64 x = {self._get(1)} >> {start} & ones(n);"
        return field + self._put(
            "n && x >> (n - 1) ? x | ~ones(n) : x" if self._kind[0] == "s" else "x"
        )

    def _op_bfi(self):
        mask = f"u64 at = {self._get(3, 'u8')}, mask = ones({self._get(4, 'u8')}) << at;"
        return mask + self._put(f"{self._get(2)} & ~mask | (u64){self._get(1)} << at & mask")

    def _op_shf(self):
        shift = "(z > 32 ? 32 : z)" if self._has("clamp") else "(z & 31)"
        moved = f"<< {shift} >> 32" if self._has("l") else f">> {shift}"
        return self._operands() + self._put(f"((u64)y << 32 | x) {moved}")
