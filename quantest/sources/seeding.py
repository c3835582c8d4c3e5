"""Derives the seeds of batches, calls and invocations, and detects whether a sampler uses them.

Records depend on the derivation, so it must never change.
"""

import random
from collections.abc import Callable
from enum import StrEnum
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np

from quantest.sources.runtime.global_state import get_random_states, serialize_random_states

_MASK_31 = (1 << 31) - 1
_ODD_MULTIPLIER = 0x2C1B3C6D  # Multiplying by any odd number is a bijection.
_CALL_STRIDE = 0x9E3779B97F4A7C15F39CC0605CEDC835  # The step of PCG64.jumped
_PROBED_WORD_COUNTS = (1 << 12, 1 << 20)  # Of a global generator. The second takes milliseconds.


class PCG64(np.random.PCG64):
    """NumPy's generator for paired calls, which start one ``jumped()`` apart.

    Its own jumps pass all those calls. It has NumPy's name, which ``state`` includes.
    """

    def jumped(self, jumps: int = 1) -> Any:
        return super().jumped(jumps << 32)


def seed_batch(
    seed: int, batch_index: int, *, seeds_globals: bool = True, is_paired: bool = False
) -> np.random.Generator:
    """Return the generator of a batch. If ``seeds_globals``, also seed the global states."""
    sequence = np.random.SeedSequence(seed, spawn_key=(batch_index,))
    bits = (PCG64 if is_paired else np.random.PCG64)(sequence)
    words = bits.random_raw(3).tolist()
    if seeds_globals:
        _seed_globals(*words)
    return np.random.Generator(bits)


def _seed_globals(first: int, second: int, third: int) -> None:
    random.seed(first)
    # With one 32-bit word, two batches of a long run would share a seed.
    np.random.seed([second >> 32, second & 0xFFFFFFFF, third >> 32])


def seed_each_call(
    call: Callable[[], Any], rng: np.random.Generator, *, seeds_globals: bool
) -> Callable[[], Any]:
    """Wrap ``call`` so that its k-th use starts at a fixed offset in the stream of ``rng``.

    Paired models then stay synchronised, however many numbers each call draws.
    """
    bits: Any = rng.bit_generator
    initial_state, call_indices = bits.state, count()

    def call_seeded() -> Any:
        if call_index := next(call_indices):
            bits.state = initial_state
            bits.advance(call_index * _CALL_STRIDE % (1 << 128))
            if seeds_globals:
                _seed_globals(*bits.random_raw(3).tolist())
        return call()

    return call_seeded


def derive_command_seed(seed: int, index: int) -> int:
    """Return the 31-bit seed of invocation ``index``. Each step is a bijection, so none repeats."""
    for key in _derive_keys(seed):
        index = ((index ^ key) * _ODD_MULTIPLIER) & _MASK_31
        index ^= index >> 15
    return index


@lru_cache
def _derive_keys(seed: int) -> Any:
    return np.random.SeedSequence(seed).generate_state(3).tolist()


class Randomness(StrEnum):
    """Where a sampler's first call took its random numbers from."""

    GIVEN = "given"  # The batch's generator, or the global states as they were seeded
    OWN = "own"  # Neither, so the seed does not determine its values
    UNKNOWN = "unknown"


class RandomnessProbe:
    """Detects the source of a call's random numbers. Create it before the call."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._rng_state, self._fingerprint = self._get_rng_state(), serialize_random_states()
        self._twisters = _copy_global_twisters()

    def detect_randomness(self) -> Randomness:
        if self._get_rng_state() != self._rng_state:
            return Randomness.GIVEN
        if serialize_random_states() == self._fingerprint:
            return Randomness.OWN
        # The sampler may have seeded them itself, unless one continues its earlier stream.
        next_words = [twister.random_raw(4).tobytes() for twister in _copy_global_twisters()]
        for word_count in _PROBED_WORD_COUNTS:
            for twister, words in zip(self._twisters, next_words, strict=False):
                if twister.random_raw(word_count).tobytes().find(words) > 0:
                    return Randomness.GIVEN
        return Randomness.UNKNOWN

    def _get_rng_state(self) -> object:
        bits: Any = self._rng.bit_generator
        return bits.state, bits.seed_seq.n_children_spawned


def _copy_global_twisters() -> list[np.random.MT19937]:
    """Copy the Mersenne Twisters behind ``random`` and ``numpy.random``, if that still has one."""
    (_, (*key, position), _), numpy_state = get_random_states()
    twisters: list[Any] = []
    for state in ({"key": np.array(key), "pos": position}, numpy_state["state"]):
        if "pos" in state:
            twisters.append(np.random.MT19937(0))
            twisters[-1].state = {"bit_generator": "MT19937", "state": state}
    return twisters
