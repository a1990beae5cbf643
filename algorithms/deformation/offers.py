"""Each pixel near an edge weighs the phases that the DS around it offer, by their likelihood."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.jit import kernel
from .membership import ratio_of

BLUR = 1.5  # pixels, the Gaussian SD over which evidence is summed
MARGIN = 5
LOUDEST = 10.0  # of one pixel's log-likelihood ratio, so that a PS cannot speak for its field
_TAPS = np.exp(-0.5 * (np.arange(-MARGIN, MARGIN + 1) / BLUR) ** 2).astype(np.float32)
_TAPS /= _TAPS.sum()


class Offers(NamedTuple):
    centres: np.ndarray  # (offer, 2) row and column, which may lie outside the samples
    parts: np.ndarray
    rates: np.ndarray
    turns: np.ndarray  # complex64 (offer, date) that take its phase out
    reach: tuple[int, int]  # rows and columns


class Ground(NamedTuple):
    """By (row, column)."""

    samples: np.ndarray  # (date, row, column)
    usable: np.ndarray
    parts: np.ndarray  # −1 where a pixel takes no offer
    lasting: np.ndarray
    short: np.ndarray
    ratios: np.ndarray  # the log-likelihood ratio under the interpolated phase
    rate: np.ndarray  # the interpolated one
    prior: np.ndarray  # its log odds


class Choices(NamedTuple):
    offer: np.ndarray  # −1 for the interpolated phase
    ratios: np.ndarray  # under the chosen phase
    favourite: np.ndarray  # the rate that the pixel alone would choose
    moments: np.ndarray  # (3, row, column): the odds times the powers of the rate's change


def weigh_offers(ground: Ground, offers: Offers, gain: float) -> Choices:
    """`gain` turns the blurred evidence into that of all the looks under the Gaussian."""
    shape = ground.rate.shape
    choices = Choices(
        np.full(shape, -1), ground.ratios.copy(), ground.rate.copy(), np.zeros((3, *shape))
    )
    choices.moments[0] = 1
    _weigh(ground, offers, gain, np.zeros(shape), ground.ratios.copy(), choices)
    return choices


@kernel(exact=True)
def _weigh(
    ground: Ground,
    offers: Offers,
    gain: float,
    best: np.ndarray,
    liked: np.ndarray,
    choices: Choices,
) -> None:
    """`best` and `liked` are the highest score and the highest ratio so far."""
    for offer in range(len(offers.rates)):
        top, bottom, left, right = _takers(ground.parts, offers, offer)
        if top >= bottom:
            continue
        own, evidence = _evidence(ground, offers.turns[offer], top, bottom, left, right)
        blurred = _blur(evidence)
        for y in range(top, bottom):
            for x in range(left, right):
                if ground.parts[y, x] != offers.parts[offer]:
                    continue
                ratio = own[y - top + MARGIN, x - left + MARGIN]
                score = gain * blurred[y - top, x - left] - ground.prior[y, x]
                if score > best[y, x]:
                    for power in range(3):
                        choices.moments[power, y, x] *= np.exp(best[y, x] - score)
                    best[y, x], choices.offer[y, x], choices.ratios[y, x] = score, offer, ratio
                odds = np.exp(score - best[y, x])
                for power in range(3):
                    choices.moments[power, y, x] += odds
                    odds *= offers.rates[offer] - ground.rate[y, x]
                if ratio > liked[y, x]:
                    liked[y, x], choices.favourite[y, x] = ratio, offers.rates[offer]


@kernel(exact=True)
def _takers(parts: np.ndarray, offers: Offers, offer: int) -> tuple[int, int, int, int]:
    """The bounds of the pixels that may take an offer."""
    (row, column), (down, across) = offers.centres[offer], offers.reach
    top, bottom, left, right = parts.shape[0], 0, parts.shape[1], 0
    for y in range(max(row - down, 0), min(row + down + 1, parts.shape[0])):
        for x in range(max(column - across, 0), min(column + across + 1, parts.shape[1])):
            if parts[y, x] == offers.parts[offer]:
                top, bottom, left, right = min(top, y), y + 1, min(left, x), max(right, x + 1)
    return top, bottom, left, right


@kernel(exact=True)
def _evidence(
    ground: Ground, turn: np.ndarray, top: int, bottom: int, left: int, right: int
) -> tuple[np.ndarray, np.ndarray]:
    """The ratios under an offer, and what they say for it, with `MARGIN` around the bounds."""
    dates, rows, columns = ground.samples.shape
    own, evidence = np.zeros((2, bottom - top + 2 * MARGIN, right - left + 2 * MARGIN), np.float32)
    first, stop = max(left - MARGIN, 0), min(right + MARGIN, columns)
    total = np.empty(stop - first, np.complex64)
    power, lagged, count = np.empty((3, stop - first), np.float32)
    for y in range(max(top - MARGIN, 0), min(bottom + MARGIN, rows)):
        total[:], power[:], lagged[:], count[:] = 0, 0, 0, 0
        for date in range(dates):
            now, then = ground.samples[date, y][first:stop], ground.samples[date - 1, y][first:stop]
            whole, step = turn[date], turn[date] * turn[date - 1].conjugate()
            for x in range(len(total)):
                size = now[x].real ** 2 + now[x].imag ** 2
                total[x] += now[x] * whole
                power[x] += size
                count[x] += np.float32(size > 0)
                lagged[x] += (now[x] * then[x].conjugate() * step).real
        for x in range(first, stop):
            sums = total[x - first], power[x - first], lagged[x - first], count[x - first]
            at = y - top + MARGIN, x - left + MARGIN
            own[at] = ratio_of(sums, dates, ground.lasting[y, x], ground.short[y, x])
            said = min(max(own[at] - ground.ratios[y, x], -LOUDEST), LOUDEST)
            evidence[at] = said * ground.usable[y, x]
    return own, evidence


@kernel(exact=True)
def _blur(image: np.ndarray) -> np.ndarray:
    """The result lacks the `MARGIN`."""
    rows, columns = image.shape[0] - 2 * MARGIN, image.shape[1] - 2 * MARGIN
    blurred, line = np.zeros((rows, columns), np.float32), np.empty(image.shape[1], np.float32)
    for y in range(rows):
        line[:] = 0
        for tap in range(len(_TAPS)):
            for x in range(len(line)):
                line[x] += _TAPS[tap] * image[y + tap, x]
        for tap in range(len(_TAPS)):
            for x in range(columns):
                blurred[y, x] += _TAPS[tap] * line[x + tap]
    return blurred
