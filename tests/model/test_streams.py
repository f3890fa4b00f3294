import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from raysopt.model.streams import Cursor, generator, seed_of, state_of, stream_key

KEY = stream_key(1, "inventory", 0, "search")


def splitmix(z):
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


@given(st.integers(0, 2**62), st.integers(0, 2**40))
def test_an_address_is_what_the_docs_say(stream, replication):
    digest = hashlib.blake2b(b'[1, "inventory", 0, "search"]', digest_size=16).digest()
    k0, k1 = int.from_bytes(digest[:8], "little"), int.from_bytes(digest[8:], "little")
    golden = 0x9E3779B97F4A7C15
    a = splitmix((k0 + stream * golden) % 2**64)
    b = splitmix(((k1 ^ a) + replication * golden) % 2**64)
    words = [splitmix((b + a) % 2**64), splitmix(b ^ k0), splitmix((b + golden) % 2**64), a]
    bits = np.random.SFC64()
    bits.state = bits.state | {"state": {"state": np.array(words, np.uint64)}}
    assert generator(KEY, stream, replication).random() == np.random.Generator(bits).random()


@pytest.mark.parametrize(
    ("address", "first"),
    [
        ((1, "inventory", 0, "search", 0, 0), 0.3545438281369321),
        ((1, "inventory", 0, "search", 3, 2), 0.3683287356966708),
        ((0, "é", 7, "score", 0, 99), 0.5433859024059327),
        ((1099511627776, "a", 1, "start", 0, 0), 0.044169130542517365),
    ],
)
def test_first_numbers_are_part_of_the_stored_format(address, first):
    assert generator(stream_key(*address[:4]), *address[4:]).random() == first


def test_neighbouring_addresses_look_independent():
    draws = np.array([[generator(KEY, s, r).random(2) for r in range(100)] for s in range(100)])
    first = draws[..., 0]
    assert stats.kstest(first.ravel(), "uniform").pvalue > 0.01
    for a, b in [(first[1:], first[:-1]), (first[:, 1:], first[:, :-1]), (first, draws[..., 1])]:
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 0.035


def test_a_reused_generator_forgets_its_past():
    def draws(rng):
        small = rng.integers(10, dtype=np.uint32)  # leaves half a word behind
        return [small, *(child.random() for child in rng.spawn(2)), rng.spawn(1)[0].random()]

    cursor = Cursor()
    other = draws(cursor.move(state_of(KEY, 0, 0)))
    again = draws(cursor.move(state_of(KEY, 5, 7)))
    assert again == draws(generator(KEY, 5, 7))
    assert len({*again[1:], *other[1:]}) == 6


@given(st.integers(0, 2**64 - 1))
def test_seeds_fit_a_signed_int_and_are_never_zero(word):
    assert 1 <= seed_of(np.array([word], np.uint64)) < 2**31
