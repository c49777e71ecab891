import numpy as np
import pytest
from scipy import special, stats

from xwindgen.kernels.noise import _QUANTILES, Noise, Stream, _normal_quantiles, philox


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # the known answers published with the algorithm
        ([0, 0, 0, 0], 0, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 4, 2**64 - 1, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            0x299F31D0A4093822,
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_gives_the_known_answers(counter, key, expected):
    words = np.array(counter, np.uint32)[:, None].copy()
    philox(words, np.uint64(key))
    assert words.ravel().tolist() == expected


def test_normal_quantiles_are_right_out_to_the_last_word():
    tails = np.geomspace(1, 2**31, 5000).astype(np.uint32) - 1
    words = np.concatenate([tails, ~tails, np.arange(0, 2**32, 2**18 + 1).astype(np.uint32)])
    out = np.empty(len(words), np.float32)
    _normal_quantiles(words, _QUANTILES, out)
    np.testing.assert_allclose(out, special.ndtri((words + 0.5) / 2**32), rtol=0, atol=1e-4)


def test_a_draw_does_not_depend_on_what_is_drawn_with_it():
    whole = Noise(3, 2).normal(Stream.SITE, np.arange(5), -11, 3000)
    part = Noise(3, 2).normal(Stream.SITE, np.array([4, 1]), -2, 2000)
    np.testing.assert_array_equal(part, whole[[4, 1], 9:2009])


def test_every_part_of_the_address_gives_independent_draws():
    count = 20_000
    addresses = [(1, 0, 0, 0), (2, 0, 0, 0), (1 + 2**32, 0, 0, 0), (1, 1, 0, 0)]
    addresses += [(1, 0, 1, 0), (1, 0, 0, 1)]
    draws = np.vstack([Noise(s, m).uniform(Stream(k), [i], 0, count) for s, m, k, i in addresses])
    draws = np.vstack([draws, np.roll(draws[0], 1), np.roll(draws[0], 4)])
    assert np.abs(np.corrcoef(draws) - np.eye(len(draws))).max() < 4 / np.sqrt(count)
    assert stats.kstest(draws[:6].ravel(), "uniform").pvalue > 0.001
