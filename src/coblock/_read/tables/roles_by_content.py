"""Inferring the roles of columns without usable names, by grading each usual order on the cells."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import combinations

from coblock._read.options import Options
from coblock._read.tables.fields import Field, share_of_repeats
from coblock._read.tables.roles_by_name import Found, Roles

# The orders that people write: layer, row, column, weight, and "-" for a field that is not used.
_ORDERS = {
    2: ["rc"],
    3: ["rcw", "-rc", "lrc", "rcl", "rlc"],
    4: ["lrcw", "rclw", "rlcw", "rcwl", "rcw-", "rc--", "-rc-"],
}
_ROLE = {"l": "layer", "r": "row", "c": "column", "w": "weight"}
_RARE = 0.1  # the share of rows that may repeat a pair in a list of weighted edges
_FEW_LAYERS = 50


class Grade(IntEnum):
    POSSIBLE = 0  # it can be read so, against the evidence
    DOUBTFUL = 1  # usual, but for a third field that may be an end
    RIVAL = 2  # too unusual to be taken unasked, yet plausible enough to leave doubt
    LIKELY = 3


def graded(
    fields: Sequence[Field], given: Found, options: Options, *, one_layer: bool
) -> dict[Roles, Grade]:
    """Grade each assignment of roles that agrees with the options, the best first.

    With `one_layer`, the table is known to be one layer of several.
    """
    fixed = {role: columns for role, columns in given.items() if role not in ("row", "column")}
    taken = {index for columns in fixed.values() for index in columns}
    ends = {index for role in ("row", "column") for index in given.get(role, ())}
    free = [i for i, field in enumerate(fields) if field.is_filled and i not in taken]
    ruled_out = [role for role in ("layer", "weight") if options.rules_out(role)]
    whole: dict[Roles, Grade] = {}
    trimmed: dict[Roles, Grade] = {}  # by leaving out a role that the user has ruled out
    for used, most in _selections(fields, free, ends):
        has_time = any(fields[i].is_time for i in free if i not in used)
        for order in _ORDERS.get(len(used), ()):
            found = {_ROLE[key]: (i,) for key, i in zip(order, used, strict=True) if key != "-"}
            if any(found.get(role, columns) != columns for role, columns in given.items()):
                continue
            if "weight" in found and not fields[found["weight"][0]].is_numeric:
                continue
            evidence = _Evidence(order, [fields[i] for i in used], has_time or one_layer, one_layer)
            kept = {role: columns for role, columns in found.items() if role not in ruled_out}
            grades, roles = whole if kept == found else trimmed, Roles.of(kept | fixed)
            grades[roles] = max(grades.get(roles, Grade.POSSIBLE), min(most, evidence.grade()))
    has_answer = Grade.LIKELY in whole.values()
    for roles, grade in trimmed.items():
        grade = Grade.POSSIBLE if has_answer else Grade.LIKELY if grade else grade
        whole[roles] = max(whole.get(roles, Grade.POSSIBLE), grade)
    return dict(sorted(whole.items(), key=lambda item: -item[1]))


def plausible(
    fields: Sequence[Field], given: Found, options: Options, *, one_layer: bool
) -> list[Roles]:
    """The roles to offer. With over four fields, two of the first three must span the same ids."""
    grades = graded(fields, given, options, one_layer=one_layer)
    if found := [roles for roles, grade in grades.items() if grade > Grade.POSSIBLE]:
        return found
    firsts = graded(fields[:3], given, options, one_layer=one_layer) if len(fields) < 8 else {}
    return [roles for roles in firsts if fields[roles.row].spans_like(fields[roles.column])][:1]


def _selections(
    fields: Sequence[Field], free: list[int], ends: set[int]
) -> Iterator[tuple[list[int], Grade]]:
    """Each way to leave out index and time fields, with the best grade that it can get."""
    if len(free) == 2:
        yield free, Grade.LIKELY
        return
    maybe = [i for i in free if i not in ends and (fields[i].is_running or fields[i].is_time)][:4]
    surely = [i for i in maybe if _is_aside(fields[i], free.index(i), len(free))]
    rest = [fields[i] for i in free if i not in surely]
    if len(rest) < 2 or (len(rest) == 2 and rest[1].is_fractional):
        surely = []
    elif len(rest) == 2 and rest[1].is_like_amounts and rest[0].variety > 2 * rest[1].variety:
        surely = [i for i in surely if i != free[0] or not fields[i].is_running]  # it may be an id
    for count in range(len(maybe), -1, -1):
        for aside in combinations(maybe, count):
            used = [i for i in free if i not in aside]
            unsure = [i for i in aside if i not in surely]
            is_odd = any(fields[i].is_running and i != free[0] for i in unsure)
            most = Grade.RIVAL if unsure else Grade.LIKELY
            if is_odd or not set(surely) <= set(aside) or len(used) > max(_ORDERS):
                most = Grade.POSSIBLE
            if any(fields[i].is_date for i in unsure) and len(used) == 2:
                most = Grade.POSSIBLE  # a few dates are the layers
            yield used[: max(_ORDERS)], most


def _is_aside(field: Field, place: int, n_fields: int) -> bool:
    """True if a running number or a time is surely no id, and is too varied for a layer."""
    if field.is_index and place in (0, n_fields - 1):
        return True
    is_varied = field.variety >= 0.9 * field.counts.total()
    if field.is_date:
        has_clock = any(":" in cell for cell in field.counts)
        return has_clock or (is_varied and len(field.cells) > 2)
    is_last = place == n_fields - 1
    is_in_order = list(field.cells) == sorted(field.cells)
    return field.is_epoch and (is_varied or (is_last and (n_fields > 3 or is_in_order)))


class _Evidence:
    """Grades one order of fields. With `favours_weight`, a third number is usually a weight."""

    def __init__(
        self, order: str, fields: list[Field], favours_weight: bool, one_layer: bool
    ) -> None:
        self._order = order
        self._fields = fields
        self._favours_weight = favours_weight
        self._one_layer = one_layer
        self._by_key = dict(zip(order, fields, strict=True))
        self._ends = self._by_key["r"], self._by_key["c"]

    def grade(self) -> Grade:
        if len(self._order) == 2:
            return Grade.LIKELY
        if any(end.is_fractional or end.is_date for end in self._ends):
            return Grade.POSSIBLE
        if self._order == "rc--":  # contacts, with the class of each end
            is_classed = self._sharing == tuple(self._fields[2:])
            is_rival = is_classed and self._ends[0].spans_like(self._ends[1])
            return Grade.RIVAL if is_rival else Grade.POSSIBLE
        if self._sharing and set(self._ends) != set(self._sharing):
            return Grade.POSSIBLE
        if "w" in self._order and self._by_key["w"].has_leading_zeros:
            return Grade.POSSIBLE
        row, column = self._ends
        is_shifted = self._third_is_an_end and column is self._fields[2] and row.spans_like(column)
        if self._order[0] == "-":  # a contact list starts with the time
            is_timed = is_shifted and not self._is_few(self._fields[0])
            return Grade.RIVAL if is_timed else Grade.POSSIBLE
        grade = self._as_layered() if "l" in self._order else self._as_weighted()
        if is_shifted:
            return max(grade, Grade.RIVAL)
        return min(grade, Grade.DOUBTFUL) if self._third_is_an_end else grade

    def _is_few(self, field: Field) -> bool:
        """True if a field has few enough distinct values beside the ends to be their layer."""
        fewest, variety = min(end.variety for end in self._ends), field.variety
        return variety < fewest and (variety <= _FEW_LAYERS or 4 * variety <= fewest)

    @property
    def _third_is_an_end(self) -> bool:
        """True if the third field covers the range of just one of the first two."""
        first, second, third = self._fields[:3]
        return third.spans_like(first) != third.spans_like(second) and not first.spans_like(second)

    @property
    def _sharing(self) -> tuple[Field, ...]:
        """The only pair of text fields that share ids, if any. Small numbers do so by chance."""
        texts = [field for field in self._fields if field.is_text]
        pairs = [pair for pair in combinations(texts, 2) if pair[0].overlap(pair[1]) >= 0.3]
        return pairs[0] if len(pairs) == 1 else ()

    def _as_weighted(self) -> Grade:
        (row, column), weight = self._ends, self._by_key["w"]
        # Among very many ids, the first rows are too few for a pair to come twice.
        is_like_ids = weight.variety >= max(200, 20 * row.variety)
        is_odd = share_of_repeats(row, column) > _RARE or is_like_ids
        if "-" in self._order:
            rest = self._by_key["-"]
            is_plausible = rest.is_whole and rest.variety > 1 and row.variety > 1 and not is_odd
            return Grade.RIVAL if is_plausible else Grade.POSSIBLE
        is_certain = self._one_layer or weight.is_fractional or weight.variety == 1
        if is_certain or column.is_text:
            return Grade.LIKELY
        # A weighted list names each pair once, and a network has more than one row.
        return Grade.POSSIBLE if is_odd or row.variety == 1 < column.variety else Grade.LIKELY

    def _as_layered(self) -> Grade:
        layer, order = self._by_key["l"], self._order
        has_weight = self._one_layer and len(order) == 3 and self._fields[2].is_numeric
        if layer.is_fractional or has_weight:
            return Grade.POSSIBLE
        is_apart = layer.is_text and (self._sharing or not any(end.is_text for end in self._ends))
        is_repeated = layer.variety < layer.counts.total() or layer.variety <= 2
        if not self._is_few(layer) and not (is_apart and is_repeated):
            return Grade.POSSIBLE
        has_repeats = share_of_repeats(*self._fields[:2]) > _RARE
        is_amount = self._ends[1].is_numeric and not self._ends[1].has_leading_zeros
        if order[-1] == "c" and is_amount and self._fields[1].is_text and not has_repeats:
            return Grade.POSSIBLE  # a number after two names, each pair once, is their weight
        if layer.is_text or order[0] == "l" or order == "rclw":
            return Grade.LIKELY
        if order != "rcl" or layer.variety == 1:
            return Grade.POSSIBLE
        is_customary = self._favours_weight or self._ends[1].is_text
        return Grade.RIVAL if has_repeats or not is_customary else Grade.POSSIBLE
