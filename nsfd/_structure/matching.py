"""Pairing the gains of some equations with the losses of others."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from nsfd._expressions.expression import Expr
from nsfd._expressions.terms import Expansion, Signature, Signatures

# Coefficients this close are one number, typed or rounded in two ways.
_TOLERANCE = 4e-15
_LARGEST_SEARCH = 8

Polynomial = dict[int, float]  # from a monomial's key to its coefficient


class Term(NamedTuple):
    """A gain (sign 1) or a loss (-1). `origin` numbers the written term that it is part of."""

    compartment: int
    sign: int
    amount: Expr
    origin: int


class Transfer(NamedTuple):
    source: int
    gain: Term


def match_equal(terms: Sequence[Term], signature: Signatures) -> tuple[list[Transfer], list[Term]]:
    """Pair each gain with an equal loss. Gives the pairs, and the terms left over."""
    losses: dict[tuple[int, str], list[int]] = {}

    def label(term: Term) -> tuple[int, str]:
        coefficient, key, _ = signature(term.amount)
        return key, f"{coefficient:.14e}"

    for k in reversed(range(len(terms))):
        if terms[k].sign < 0:
            losses.setdefault(label(terms[k]), []).append(k)
    transfers, used = [], set()
    for k, gain in enumerate(terms):
        candidates = losses.get(label(gain), []) if gain.sign > 0 else []
        loss = next(
            (j for j in reversed(candidates) if terms[j].compartment != gain.compartment), None
        )
        if loss is not None:
            candidates.remove(loss)
            used |= {k, loss}
            transfers.append(Transfer(terms[loss].compartment, gain))
    return transfers, [term for k, term in enumerate(terms) if k not in used]


class _Pool:
    """The losses of one compartment that are multiples of one polynomial."""

    def __init__(self, term: Term, polynomial: Polynomial):
        self.terms = [term]
        self.polynomial = polynomial
        self.size = self.left = 1.0  # in multiples of the polynomial

    def multiple(self, polynomial: Polynomial) -> float | None:
        ratios = [value / self.polynomial[key] for key, value in polynomial.items()]
        return (
            ratios[0]
            if min(ratios) > 0 and max(ratios) - min(ratios) <= _TOLERANCE * ratios[0]
            else None
        )

    def covers(self, polynomial: Polynomial) -> float | None:
        ratio = self.multiple(polynomial)
        return ratio if ratio and ratio <= self.left + _TOLERANCE * self.size else None

    def is_emptied_by(self, ratio: float) -> bool:
        return self.left - ratio <= _TOLERANCE * self.size


class _Payment(NamedTuple):
    source: int
    gains: Sequence[Term]
    draws: list[tuple[_Pool, float]]
    change: Polynomial  # what the gains subtract, which the source then loses to the outside

    @property
    def is_exact(self) -> bool:
        return not self.change and all(pool.is_emptied_by(ratio) for pool, ratio in self.draws)


class Ledger:
    """Pays for gains out of larger losses: k*E covers p*k*E and (1 - p)*k*E, and 0.3*I covers
    0.2*I. What is left of a loss is non-negative whatever the parameters' values. With
    `in_full`, only gains that use a loss up are paid."""

    def __init__(
        self, terms: Sequence[Term], signature: Signatures, expand: Expansion, in_full: bool
    ):
        self._signature, self._expand, self._in_full = signature, expand, in_full
        self._monomials: dict[int, Expr] = {}
        self._pools: dict[frozenset[int], dict[int, list[_Pool]]] = {}
        self._gains = {term: self._polynomial(term.amount) for term in terms if term.sign > 0}
        self._unpaid = [term for term in terms if term.sign > 0]
        self._change: Counter[tuple[int, Signature]] = Counter()
        self.transfers: list[Transfer] = []
        self.touched: set[int] = set()
        for term in terms:
            if term.sign < 0:
                self._deposit(term)

    def _polynomial(self, amount: Expr) -> Polynomial:
        monomials = []
        for sign, monomial in self._expand(amount):
            coefficient, key, _ = self._signature(monomial)
            self._monomials.setdefault(key, monomial)
            monomials.append({key: sign * coefficient})
        return _add(monomials)

    def _deposit(self, loss: Term) -> None:
        polynomial = self._polynomial(loss.amount)
        if not polynomial:
            return
        pools = self._pools.setdefault(frozenset(polynomial), {}).setdefault(loss.compartment, [])
        for pool in pools:
            if ratio := pool.multiple(polynomial):
                pool.terms.append(loss)
                pool.size += ratio
                pool.left += ratio
                return
        pools.append(_Pool(loss, polynomial))

    def _draw(self, source: int, polynomial: Polynomial) -> tuple[_Pool, float] | None:
        pools = self._pools.get(frozenset(polynomial), {}).get(source, [])
        return next(((pool, ratio) for pool in pools if (ratio := pool.covers(polynomial))), None)

    def _offer(self, gains: Sequence[Term]) -> _Payment | None:
        needed = _add(self._gains[gain] for gain in gains)
        positive = [{key: value} for key, value in needed.items() if value > 0]
        change = {key: -value for key, value in needed.items() if value < 0}
        saturates = len({self._signature(self._monomials[key]).state_key for key in needed}) > 1
        targets = {gain.compartment for gain in gains}
        for parts, rest in (([needed], {}), (positive, change)):
            for source in self._pools.get(frozenset(parts[0]), {}) if parts else ():
                draws = [draw for part in parts if (draw := self._draw(source, part))]
                # Unless it takes all of I's loss, the gain 0.5*(1 - E - I)*I is no share of that.
                is_share = (
                    not saturates or not rest or all(pool.is_emptied_by(r) for pool, r in draws)
                )
                if source not in targets and len(draws) == len(parts) and is_share:
                    return _Payment(source, tuple(gains), draws, rest)
        return None

    def _best_offer(self, gains: list[Term]) -> _Payment | None:
        """All the gains if they fit; else some that use a loss up; else the most that fits."""
        whole = self._offer(gains)
        if whole and (whole.is_exact or not self._in_full):
            return whole
        sizes = range(len(gains) - 1, 0, -1) if len(gains) <= _LARGEST_SEARCH else [1]
        subsets = (subset for size in sizes for subset in itertools.combinations(gains, size))
        offers = [offer for subset in subsets if (offer := self._offer(subset))]
        offers = [offer for offer in offers if offer.is_exact or not self._in_full]
        return max(
            offers,
            key=lambda offer: (offer.is_exact, sum(ratio for _, ratio in offer.draws)),
            default=None,
        )

    def _withdraw(self, pool: _Pool, ratio: float) -> None:
        pool.left = 0.0 if pool.is_emptied_by(ratio) else pool.left - ratio
        self.touched.update(term.origin for term in pool.terms)

    def _pay(self, payment: _Payment) -> None:
        for pool, ratio in payment.draws:
            self._withdraw(pool, ratio)
        origin = payment.draws[0][0].terms[0].origin
        for key, value in payment.change.items():
            amount = self._signature.with_coefficient(self._monomials[key], value)
            self._deposit(Term(payment.source, -1, amount, origin))
            self._change[payment.source, self._signature(amount)] += 1
        self.transfers += [Transfer(payment.source, gain) for gain in payment.gains]
        self.touched.update(gain.origin for gain in payment.gains)

    def settle(self) -> list[Term]:
        """Make all the transfers that can be made, and give the terms that are left."""
        left = []
        for gains in _linked(self._unpaid, self._gains):
            while gains and (payment := self._best_offer(gains)):
                self._pay(payment)
                for gain in payment.gains:
                    gains.remove(gain)
            left += [gain for gain in gains if not self._cancels_change(gain)]
        for by_source in self._pools.values():
            for pool in itertools.chain(*by_source.values()):
                left += self._remainder(pool)
        return left

    def _cancels_change(self, gain: Term) -> bool:
        """T' = -k*T + p*k*T with a transfer of (1 - p)*k*T has no source and no sink."""
        label = gain.compartment, self._signature(gain.amount)
        draw = self._draw(gain.compartment, self._gains[gain]) if self._change[label] else None
        if draw:
            self._change[label] -= 1
            self._withdraw(*draw)
            self.touched.add(gain.origin)
        return draw is not None

    def _remainder(self, pool: _Pool) -> list[Term]:
        if pool.left == pool.size:
            return pool.terms
        first = pool.terms[0]
        self.touched.update(term.origin for term in pool.terms)
        unit = self._signature(first.amount).coefficient
        amount = self._signature.with_coefficient(first.amount, pool.left * unit, pool.size * unit)
        return [first._replace(amount=amount)] if pool.left else []


def _add(polynomials: Iterable[Polynomial]) -> Polynomial:
    sums: Polynomial = {}
    sizes: Polynomial = {}
    for polynomial in polynomials:
        for key, value in polynomial.items():
            sums[key] = sums.get(key, 0.0) + value
            sizes[key] = sizes.get(key, 0.0) + abs(value)
    return {key: value for key, value in sums.items() if abs(value) > _TOLERANCE * sizes[key]}


def _linked(gains: list[Term], polynomials: dict[Term, Polynomial]) -> list[list[Term]]:
    """The gains, in groups that are joined by shared monomials."""
    leader = list(range(len(gains)))

    def find(k: int) -> int:
        while leader[k] != k:
            leader[k] = leader[leader[k]]
            k = leader[k]
        return k

    holder: dict[int, int] = {}
    for k, gain in enumerate(gains):
        for key in polynomials[gain]:
            leader[find(k)] = find(holder.setdefault(key, k))
    groups: dict[int, list[Term]] = {}
    for k, gain in enumerate(gains):
        groups.setdefault(find(k), []).append(gain)
    return list(groups.values())
