"""How values become bits. Fields go out in order, each least significant bit first; None is a field's special code."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, Literal

from jlim.errors import InputError

Fields = dict[str, Any]

_CHARACTERS = frozenset("ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789 ")
_SLACK = 1e-9  # of a step, so that 0.14 / 0.02 = 7.000000000000001 is not rounded up to 8


class Field(ABC):
    """Converts one field between its value and its count. Both ways raise InputError rather than wrap or clip."""

    signed = False

    def __init__(self, name: str, bits: int) -> None:
        self.name = name
        self.bits = bits

    @abstractmethod
    def encode(self, value: Any) -> int: ...

    @abstractmethod
    def decode(self, count: int) -> Any: ...

    def refuse(self, value: object, wanted: str) -> InputError:
        return InputError(f"{self.name} is {value!r}; it must be {wanted}")


class Integer(Field):
    """A whole number from `low` to `high`. The count `null` stands for None."""

    def __init__(self, name: str, bits: int, low: int = 0, high: int | None = None, *, null: int | None = None) -> None:
        super().__init__(name, bits)
        self._low = low
        self._high = (1 << bits) - 1 if high is None else high
        self._null = null

    def encode(self, value: Any) -> int:
        try:
            if self._low <= value <= self._high:
                return operator.index(value)
        except TypeError:
            if value is None and self._null is not None:
                return self._null
        raise self.refuse(value, f"a whole number from {self._low} to {self._high}")

    def decode(self, count: int) -> int | None:
        return None if count == self._null else self.encode(count)


class Scaled(Field):
    """A number whose value is count × step + offset.

    The step is exact, so that decoded values are the nearest floats to clean decimals. `limit` bounds the count's size.
    With `saturates`, the top count means "this or more".
    """

    def __init__(
        self,
        name: str,
        bits: int,
        step: str | int,
        *,
        signed: bool = False,
        offset: int = 0,
        limit: int | None = None,
        null: int | None = None,
        rounding: Literal["nearest", "up", "down"] = "nearest",
        saturates: bool = False,
        whole: bool = False,
    ) -> None:
        super().__init__(name, bits)
        self.signed = signed
        self._numerator, self._denominator = Fraction(step).as_integer_ratio()
        self._offset, self._null, self._saturates, self._whole = offset, null, saturates, whole
        high = (1 << bits - signed) - 1 if limit is None else limit
        low = 0 if not signed else -high - (limit is None)
        self._low, self._high = low + (low == null), high - (high == null)
        self.step = self._numerator / self._denominator
        self.minimum, self.maximum = self._value(self._low), self._value(self._high)
        # Every rounding is floor(value × scale + bias), allowed for values between two bounds.
        self._scale = self._denominator / self._numerator
        self._bias = {"nearest": 0.5, "up": 1 - _SLACK, "down": _SLACK}[rounding] - offset * self._scale
        margin = (0.499 if rounding == "nearest" else _SLACK / 2) * self.step
        self._least, self._most = self.minimum - margin, self.maximum + margin

    def encode(self, value: Any) -> int:
        if value is None and self._null is not None:
            return self._null
        try:
            if self._least <= value <= self._most:  # false for NaN
                return math.floor(float(value) * self._scale + self._bias)
            if self._saturates and value > self._most:
                return self._high
        except TypeError:
            pass
        raise self._out_of_range(value)

    def decode(self, count: int) -> float | None:
        if count == self._null:
            return None
        if not self._low <= count <= self._high:
            raise self._out_of_range(self._value(count))
        return self._value(count)

    def _value(self, count: int) -> float:
        numerator = count * self._numerator + self._offset * self._denominator
        return numerator if self._whole else numerator / self._denominator

    def _out_of_range(self, value: object) -> InputError:
        return self.refuse(value, f"a number from {self.minimum:.10g} to {self.maximum:.10g}")


class Choice(Field):
    """One of a few values, each with its own count."""

    def __init__(self, name: str, bits: int, values: Mapping[int, object]) -> None:
        super().__init__(name, bits)
        self._values = values

    def encode(self, value: Any) -> int:
        for count, known in self._values.items():
            if known == value:
                return count
        raise self.refuse(value, "one of " + ", ".join(map(repr, self._values.values())))

    def decode(self, count: int) -> object:
        if count not in self._values:
            raise InputError(f"{self.name} holds the unassigned code {count}")
        return self._values[count]


class Name(Field):
    """Four characters of six bits, `pitch` bits apart, the rightmost sent first. Short names end in spaces."""

    def __init__(self, name: str, pitch: int) -> None:
        super().__init__(name, 4 * pitch)
        self._pitch = pitch

    def encode(self, value: Any) -> int:
        count = 0
        for character in self._checked(value).ljust(4):
            count = count << self._pitch | ord(character) & 0x3F
        return count

    def decode(self, count: int) -> str:
        codes = (count >> place * self._pitch & 0x3F for place in (3, 2, 1, 0))
        return self._checked("".join(chr(code + 64 if code < 32 else code) for code in codes))

    def _checked(self, value: object) -> str:
        if not (isinstance(value, str) and 1 <= len(value) <= 4 and _CHARACTERS.issuperset(value)):
            raise self.refuse(value, "up to four of A-Z, 0-9 and space")
        return value


class Hex(Field):
    """Bytes in sending order, whose value is a string of hex digits."""

    def encode(self, value: Any) -> int:
        data = from_hex(self.name, value)
        if 8 * len(data) != self.bits:
            raise self.refuse(value, f"{self.bits // 4} hex digits")
        return int.from_bytes(data, "little")

    def decode(self, count: int) -> str:
        return to_hex(count.to_bytes(self.bits // 8, "little"))


class Layout:
    """A run of fields that fills whole bytes. A bare number stands for so many spare bits."""

    def __init__(self, *parts: Field | int) -> None:
        self._placed: list[tuple[Field, int, int]] = []
        shift = 0
        for part in parts:
            if isinstance(part, Field):
                self._placed.append((part, shift, (1 << part.bits) - 1))
            shift += part.bits if isinstance(part, Field) else part
        self.fields = [field for field, _, _ in self._placed]
        self.size = shift // 8

    def pack(self, values: Iterable[Any]) -> bytes:
        """Packs values that are given in the fields' order."""
        packed = 0
        for (field, shift, mask), value in zip(self._placed, values, strict=True):
            packed |= (field.encode(value) & mask) << shift
        return packed.to_bytes(self.size, "little")

    def encode(self, fields: Mapping[str, Any], **computed: Any) -> bytes:
        """Packs values that are given by name. Those in `computed` take the place of those in `fields`."""
        names = (field.name for field in self.fields)
        return self.pack(computed[name] if name in computed else required(fields, name) for name in names)

    def decode(self, data: bytes) -> Fields:
        packed = int.from_bytes(data, "little")
        fields = {}
        for field, shift, mask in self._placed:
            count = packed >> shift & mask
            fields[field.name] = field.decode(count - mask - 1 if field.signed and count > mask >> 1 else count)
        return fields


class Reader:
    """Takes a message apart from the front. It is true while bytes remain."""

    def __init__(self, data: bytes) -> None:
        self._rest = data

    def __bool__(self) -> bool:
        return bool(self._rest)

    def take(self, size: int) -> bytes:
        if size > len(self._rest):
            raise InputError(f"it ends early: the next part needs {size} bytes and {len(self._rest)} remain")
        taken, self._rest = self._rest[:size], self._rest[size:]
        return taken

    def read(self, layout: Layout) -> Fields:
        return layout.decode(self.take(layout.size))

    def part(self) -> "Reader":
        """Takes a part that opens with a length byte, which counts itself."""
        length = self.take(1)[0]
        if length < 2:
            raise InputError(f"one of its parts states a length of {length}")
        return Reader(self.take(length - 1))

    def rest(self) -> bytes:
        return self.take(len(self._rest))

    def finish(self) -> None:
        if self._rest:
            raise InputError(f"{len(self._rest)} bytes are left over after its last field")


def with_length(name: str, data: bytes) -> bytes:
    """The inverse of `Reader.part`."""
    return bytes([Integer(f"the length of {name}", 8, low=2).encode(len(data) + 1)]) + data


def required(fields: Mapping[str, Any], name: str) -> Any:
    if not isinstance(fields, Mapping) or name not in fields:
        raise InputError(f"{name} is missing")
    return fields[name]


def required_list(fields: Mapping[str, Any], name: str) -> Sequence[Any]:
    items = required(fields, name)
    if not isinstance(items, list | tuple):
        raise InputError(f"{name} is {items!r}; it must be a list")
    return items


def to_hex(data: bytes) -> str:
    return data.hex().upper()


def from_hex(name: str, text: Any) -> bytes:
    try:
        return bytes.fromhex(text)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {text!r}; it must be pairs of hex digits") from None


def angle(name: str, bits: int, limit_deg: int) -> Scaled:
    """A latitude, a longitude or a difference of two, in steps of 0.0005 arcsecond."""
    per_degree = 7_200_000
    return Scaled(name, bits, f"1/{per_degree}", signed=True, limit=limit_deg * per_degree)
