"""The words of a list file: their fields, and finding them again after a lost byte."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

_WORDS_AT_ONCE, _BYTES_SEARCHED = 4096, 1024
_NEAR_SWEEPS = 64


@dataclass(frozen=True, slots=True)
class Word:
    """`bits` has each field's lowest bit and width. No ion comes after `latest_ticks`."""

    size_bytes: int
    bits: Mapping[str, tuple[int, int]]
    latest_ticks: int

    def field(self, words: np.ndarray, name: str) -> np.ndarray:
        """Return a field of each word; 0 if there is none."""
        low, width = next((v for k, v in self.bits.items() if k.startswith(name)), (0, 0))
        return ((words >> np.uint64(low)) & np.uint64(2**width - 1)).astype(np.int64)

    def are_possible(self, words: np.ndarray) -> np.ndarray:
        """Say of each word whether it could be an ion. Inputs count from 1."""
        has_input = (self.field(words, "channel") > 0) | ("channel" not in self.bits)
        return np.asarray(has_input & (self.field(words, "timedata") <= self.latest_ticks))

    def of_bytes(self, rows: np.ndarray) -> np.ndarray:
        """Return the words of rows of little-endian bytes."""
        padded = np.zeros((len(rows), 8), np.uint8)
        padded[:, : self.size_bytes] = rows
        return padded.view("<u8").ravel()


class BinaryWords:
    """Cuts bytes into words, less the zeros that pad them.

    One lost byte, as when a file has passed through a tool for text, would spoil all later words.
    So after an impossible word, the next ion of a known input is looked for at any byte.
    """

    def __init__(self, word: Word) -> None:
        self.damaged = 0
        """At how many places bytes were passed over."""
        self.rest = b""
        self._word, self._is_lost = word, False
        self._inputs: set[int] = set()
        self._held = self._given = np.empty(0, np.uint64)
        """The last word waits until the next shows it to be whole; and the one before it."""

    def feed(self, data: bytes, final: bool) -> np.ndarray:
        """Return the words that these bytes complete."""
        size, found = self._word.size_bytes, [np.empty(0, np.uint64)]
        raw, at = np.frombuffer(self.rest + data, np.uint8), 0
        while count := min((raw.size - at) // size, _WORDS_AT_ONCE):
            if self._is_lost:
                at += self._next_ion(raw[at : at + _BYTES_SEARCHED])
                continue
            words = self._word.of_bytes(raw[at : at + count * size].reshape(count, size))
            wrong = np.flatnonzero((words != 0) & ~self._word.are_possible(words))
            words = words[: wrong[0]] if wrong.size else words
            at += words.size * size + bool(wrong.size)
            found.append(self._passed_on(words[words != 0]))
            if wrong.size:
                self._lose_place()
        self.rest = raw[at:].tobytes()
        if final:
            found.append(self._held)
            self._held = self._held[:0]
        return np.concatenate(found)

    def _passed_on(self, words: np.ndarray) -> np.ndarray:
        if not words.size:
            return words
        self._inputs.update(np.unique(self._word.field(words, "channel")).tolist())
        sure, self._held = np.concatenate([self._held, words[:-1]]), words[-1:]
        self._given = sure[-1:] if sure.size else self._given
        return sure

    def _lose_place(self) -> None:
        """The byte may be missing from the last word, which then has a sweep out of line."""
        self.damaged, self._is_lost = self.damaged + 1, True
        sweeps = self._word.field(np.concatenate([self._given, self._held]), "sweeps")
        if sweeps.size == 2 and not 0 <= sweeps[1] - sweeps[0] <= _NEAR_SWEEPS:
            self._held = self._held[:0]

    def _next_ion(self, raw: np.ndarray) -> int:
        """Return how many bytes to pass over."""
        words = self._word.of_bytes(
            np.lib.stride_tricks.sliding_window_view(raw, self._word.size_bytes)
        )
        is_ion = self._word.are_possible(words) & (self._word.field(words, "timedata") > 0)
        if self._inputs:
            is_ion &= np.isin(self._word.field(words, "channel"), list(self._inputs))
        self._is_lost = not is_ion.any()
        return words.size if self._is_lost else int(is_ion.argmax())
