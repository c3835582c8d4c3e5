"""Numbers the groups of a source, and names its benchmarks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from quantest.core.arrays import Ints
from quantest.core.batch import MAX_GROUPS, Groups
from quantest.errors import SourceError
from quantest.reading.columns import normalize_name
from quantest.reading.keys import encode_keys
from quantest.reading.selection.loading import LoadedRows
from quantest.reading.selection.plan import Plan
from quantest.reading.text_columns import CodedColumn

_MAX_CACHED_SPELLINGS = 16 * MAX_GROUPS  # Enough for every measure of every group
_WHOLE_FLOAT = re.compile(r"(-?[1-9]\d{0,14}|0)\.0")


@dataclass
class BenchmarkNames:
    """The benchmarks that the files of one source have named so far.

    Attributes
    ----------
    identities, labels
        By group: its benchmark's name and scope, and the name to report if that is another.
    """

    identities: dict[str, tuple[str, ...]] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)

    def get_group(self, name: str, scope: str, *, scope_is_path: bool) -> str:
        """Name a benchmark's group. Only the first of a name goes without its scope."""
        _, first_scope = self.identities.setdefault(name, (name, scope))
        if first_scope == scope:
            return name
        group = scope if scope.endswith(name) else f"{name} ({scope})"
        self.identities[group] = name, scope
        for each, path in ((name, first_scope), (group, scope)) if scope_is_path else ():
            self.labels[each] = f"{path}/{name}" if path else name
        return group


class Grouping:
    """Gives each group, or each measure of each group, one code for the whole of an input.

    Attributes
    ----------
    codes
        By measure and group. Either is empty where rows have none.
    secondary_groups
        The groups whose rows sum up other rows.
    """

    def __init__(self, label: str, benchmarks: BenchmarkNames) -> None:
        self.codes: dict[tuple[str, str], int] = {}
        self.secondary_groups: set[str] = set()
        self._label, self._benchmarks = label, benchmarks
        self._spellings: dict[tuple[str, ...], int] = {}
        self._group_names: set[str] = set()

    def encode_rows(self, rows: LoadedRows) -> Groups | None:
        """Return the group of each row, or None if the rows are not grouped."""
        plan, roles = rows.plan, rows.plan.schema.roles
        names = [roles.measure, *plan.by, roles.scope if plan.groups_are_benchmarks else None]
        has_secondary = np.asarray(rows.keys.get(roles.secondary or "", False)).any()
        names += (roles.secondary, roles.group) if has_secondary else ()
        if not (names := list(dict.fromkeys(name for name in names if name is not None))):
            return None
        empty = CodedColumn(np.zeros(rows.source.row_count, np.int64), [""])
        local_codes, spellings = _combine_keys(
            [encode_keys(rows.keys.get(n, empty)) for n in names]
        )
        if len(self._spellings) > _MAX_CACHED_SPELLINGS:
            self._spellings.clear()
        used_codes = np.flatnonzero(np.bincount(local_codes)).tolist()
        if not all(spellings[code] in self._spellings for code in used_codes):
            first_rows = np.sort(np.unique(local_codes, return_index=True)[1])
            for spelling in (spellings[code] for code in local_codes[first_rows].tolist()):
                if spelling not in self._spellings:
                    keys = dict(zip(names, spelling, strict=True))
                    self._spellings[spelling] = self._assign_code(keys, plan)
        codes = np.array([self._spellings.get(each, 0) for each in spellings], np.int64)
        measures = [measure for measure, _ in self.codes] if roles.measure else None
        return Groups(codes.take(local_codes), [group for _, group in self.codes], measures)

    def _assign_code(self, keys: dict[str, str], plan: Plan) -> int:
        """Return the code of the rows that have ``keys``, which are by column."""
        schema, roles = plan.schema, plan.schema.roles
        if not schema.has_exact_keys:
            keys = {name: normalize_name(key.replace('""', '"')) for name, key in keys.items()}
        is_secondary = keys.get(roles.secondary or "") == "True"
        parts = [keys[str(roles.group)]] if is_secondary else [keys[name] for name in plan.by]
        if schema.is_untyped:  # Programs print a whole float as 1.0, which is the group 1.
            parts = [part[:-2] if _WHOLE_FLOAT.fullmatch(part) else part for part in parts]
        group = "/".join(parts)
        if is_secondary and group in self._group_names - self.secondary_groups:
            group += " (transaction)"
        if plan.groups_are_benchmarks:
            scope = keys.get(roles.scope or "", "")
            group = self._benchmarks.get_group(group, scope, scope_is_path=roles.scope_is_path)
        if is_secondary:
            self.secondary_groups.add(group)
        self._group_names.add(group)
        if len(self._group_names) > MAX_GROUPS:
            raise SourceError(
                f"{self._label} has more groups than the limit of {MAX_GROUPS:,}. Keep fewer rows "
                "with --where, give --by a column with fewer distinct values, or use --by none."
            )
        return self.codes.setdefault((keys.get(roles.measure or "", ""), group), len(self.codes))


def _combine_keys(keys: Sequence[CodedColumn]) -> tuple[Ints, list[tuple[str, ...]]]:
    """Give each row a code for its combination of ``keys``, and each code its texts."""
    codes = keys[0].codes
    combinations: list[tuple[str, ...]] = [(text,) for text in keys[0].texts]
    for key in keys[1:]:
        count = len(key.texts)
        present, codes = np.unique(codes * count + key.codes, return_inverse=True)
        pairs = (divmod(code, count) for code in present.tolist())
        combinations = [(*combinations[earlier], key.texts[last]) for earlier, last in pairs]
    return codes, combinations
