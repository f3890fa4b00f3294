"""Addressed random numbers.

An observation's address is (seed, problem, run, purpose, stream, replication). The first four
are hashed into a key; the key and the last two are mixed into the state of an SFC64 generator.
All of this is part of the stored format, and must never change.
"""

import ctypes
import hashlib
import json
import sys
from typing import Any, Literal

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from raysopt.model.jit import compiled_when_hot, inlined

Purpose = Literal[
    "start", "solver", "search", "score", "regime", "bootstrap", "setup", "history", "uncertain"
]

#: SFC64's state in memory: four words, and one for a spare half of a draw.
STATE_WORDS = 5
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def stream_key(seed: int, problem: str, run: int, purpose: Purpose) -> np.ndarray:
    text = json.dumps([int(seed), problem, int(run), purpose])
    digest = hashlib.blake2b(text.encode(), digest_size=16).digest()
    return np.frombuffer(digest, "<u8").astype(np.uint64)


@inlined
def mix(z: np.uint64) -> np.uint64:
    """SplitMix64's finaliser: a bijection in which every bit reaches every bit."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def seek(words: np.ndarray, key: np.ndarray, stream: int, replication: int) -> None:
    """Write into `words` the generator state of one address. No two addresses of a key collide."""
    a = mix(key[0] + np.uint64(stream) * _GOLDEN)
    b = mix((key[1] ^ a) + np.uint64(replication) * _GOLDEN)
    words[0] = mix(b + a)
    words[1] = mix(b ^ key[0])
    words[2] = mix(b + _GOLDEN)
    words[3] = a
    words[4] = 0


@compiled_when_hot
def _seek_from_python(words: np.ndarray, key: np.ndarray, stream: int, replication: int) -> None:
    seek(words, key, np.int64(stream), replication)  # type: ignore[arg-type]


def state_of(key: np.ndarray, stream: int, replication: int) -> bytes:
    words = np.empty(STATE_WORDS, np.uint64)
    _seek_from_python(words, key, int(stream), int(replication))
    return words.tobytes()


@inlined
def seed_of(words: np.ndarray) -> int:
    """The integer in [1, 2^31) that stands for an address."""
    return int(words[0] % np.uint64(2**31 - 1)) + 1


def states_at(key: np.ndarray, streams: np.ndarray, replications: np.ndarray) -> np.ndarray:
    """`seek` for many addresses at once, with a row for each. It needs no compiling."""
    words = np.empty((len(streams), STATE_WORDS), np.uint64)
    seek(words.T, key, streams, replications)  # type: ignore[arg-type]
    return words


def seeds_at(key: np.ndarray, streams: np.ndarray, replications: np.ndarray) -> np.ndarray:
    return (states_at(key, streams, replications)[:, 0] % (2**31 - 1) + 1).astype(np.int64)


def seed_at(state: bytes, word: int = 0) -> int:
    """`seed_of` for Python. Another `word` gives an unrelated seed."""
    return int.from_bytes(state[8 * word : 8 * word + 8], sys.byteorder) % (2**31 - 1) + 1


class _Spawner(ISpawnableSeedSequence):
    """The generator's `seed_seq`, which depends on the current address and not on its history."""

    def __init__(self) -> None:
        self.address = b""
        self._made: tuple[Any, Any] = (None, None)

    @property
    def entropy(self) -> list[int]:
        return np.frombuffer(self.address, np.uint64).tolist()

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        if not self.address:  # the generator is being made, and its state will be overwritten
            return np.zeros(n_words, dtype)
        return self._sequence().generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return self._sequence().spawn(n_children)

    def _sequence(self) -> np.random.SeedSequence:
        if self._made[0] is not self.address:
            self._made = (self.address, np.random.SeedSequence(self.entropy))
        return self._made[1]


class Cursor:
    """One reusable generator, moved from address to address by writing its state in place."""

    def __init__(self) -> None:
        self.spawner = _Spawner()
        bits = np.random.SFC64(self.spawner)  # type: ignore[arg-type]
        self.rng = np.random.Generator(bits)
        state = (ctypes.c_uint64 * STATE_WORDS).from_address(bits.ctypes.state_address)
        self.memory = memoryview(state).cast("B")
        self.words = np.frombuffer(self.memory, np.uint64)

    def move(self, state: bytes) -> np.random.Generator:
        self.memory[:] = self.spawner.address = state
        return self.rng


def generator(key: np.ndarray, stream: int = 0, replication: int = 0) -> np.random.Generator:
    """A generator of its own at one address."""
    return Cursor().move(state_of(key, stream, replication))
