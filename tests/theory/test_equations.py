"""The fast forms against the paper's equations, written out literally at a small size."""

import numpy as np
import pytest
from scipy.linalg import convolution_matrix

from ptwola import theory

N, L = 16, 12
RESPONSE = np.random.default_rng(0).standard_normal(L)


class Literal:
    """In the paper's notation. Its f₀ carries the inverse DFT's 1/N."""

    def __init__(self, bank):
        self.D, self.T = bank.hop, len(bank.terms)
        self.h0, self.f0 = bank.analysis[::-1], bank.synthesis / N
        self.Hw = convolution_matrix(self.h0, N)
        self.Z0 = np.linalg.pinv(self.Hw[:, : self.T]) @ self.Hw
        self.w_ext = np.pad(RESPONSE, (N - 1, N - L + self.T - 1))

    def modulated(self, values, cycles, period=N):
        return values * np.exp(2j * np.pi * cycles * np.arange(len(values)) / period)

    def least_squares_filters(self):
        """H_k(z)·C_k(z) ≈ H_k(z)·W(z), solved in each subband."""
        matrices = [convolution_matrix(self.modulated(self.h0, k), N) for k in range(N)]
        return np.array([np.linalg.lstsq(H[:, : self.T], H[:, :L] @ RESPONSE)[0] for H in matrices])

    def transfer(self, c, m):
        """â_m as the sum over the subbands of analysis filter, subband filter and synthesis filter; t̂ for m = 0."""
        total = 0
        for k in range(N):
            before_decimation = self.modulated(np.convolve(self.modulated(self.h0, k), c[k]), m, self.D)
            total += np.convolve(before_decimation, self.modulated(self.f0, k) * np.exp(2j * np.pi * k / N))
        return total / self.D

    def matrix(self, m):
        """Ψ_ξm, or G_ξ for m = 0: ψ_m times two periods of the shifted Z₀, for each tap."""
        psi = np.convolve(self.modulated(self.h0, m, self.D), self.f0) * N / self.D
        total = np.zeros((2 * N + self.T - 2, N), complex)
        for lag in range(self.T):
            shift = np.eye(N)[(np.arange(2 * N - 1) + 1 + lag) % N]
            total[lag : lag + 2 * N - 1] += np.exp(2j * np.pi * lag * m / self.D) * psi[:, None] * shift * self.Z0[lag]
        return total


@pytest.fixture(
    params=[
        ("rectangular", "min-norm", 16, 1),
        ("rectangular", "min-distortion", 8, 5),
        ("hann", "min-norm", 4, 3),
        ("hann", "min-distortion", 8, 1),
        ("root-hann", "min-distortion", 2, 7),
    ],
    ids=str,
)
def bank(request):
    options = dict(zip(["analysis_window", "synthesis_window", "hop", "taps"], request.param, strict=True))
    return theory.FilterBank.from_options(structure="generalized", fft_size=N, **options)


def any_filters(taps):
    return np.fft.fft(np.random.default_rng(1).standard_normal((N, taps)), axis=0)


def test_steady_state(bank):
    paper, matrix = Literal(bank), theory.steady_state_matrix(bank)
    np.testing.assert_allclose(matrix, paper.Z0, atol=1e-10)
    np.testing.assert_allclose(matrix[:, : paper.T], np.eye(paper.T), atol=1e-10)
    filters = theory.steady_state_filters(bank, RESPONSE)
    np.testing.assert_allclose(filters, paper.least_squares_filters()[: N // 2 + 1], atol=1e-10)


def test_distortion_and_alias_functions_of_any_filters(bank):
    paper = Literal(bank)
    c = any_filters(paper.T)
    half, distortion = c[: N // 2 + 1], paper.transfer(c, 0)
    np.testing.assert_allclose(theory.distortion_function(bank, half), distortion, atol=1e-12)
    aliases = [paper.transfer(c, m) for m in range(1, paper.D)]
    np.testing.assert_allclose(theory.alias_functions(bank, half), aliases, atol=1e-12)
    distance = np.sum(np.abs(distortion - paper.w_ext) ** 2) / np.sum(RESPONSE**2)
    assert theory.system_distance_db(bank, half, RESPONSE) == pytest.approx(10 * np.log10(distance))


def test_erle_in_its_matrix_form(bank):
    paper, w = Literal(bank), np.pad(RESPONSE, (0, N - L))
    residual = theory.residual_echo(bank, RESPONSE)
    distortion = np.sum(np.abs(paper.matrix(0) @ w - paper.w_ext) ** 2) / (w @ w)
    aliasing = sum(np.sum(np.abs(paper.matrix(m) @ w) ** 2) for m in range(1, paper.D)) / (w @ w)
    assert (residual.distortion, residual.aliasing) == pytest.approx((distortion, aliasing))
    assert residual.erle_db == pytest.approx(-10 * np.log10(distortion + aliasing))


def test_time_domain_filters():
    c = any_filters(3)
    literal = c.T @ np.exp(2j * np.pi * np.outer(np.arange(N), np.arange(N) + 1) / N)
    np.testing.assert_allclose(theory.time_domain_filters(c[: N // 2 + 1]), literal / N, atol=1e-12)


def test_with_one_tap_the_distortion_function_is_g0_times_two_periods_of_the_filter():
    bank = theory.FilterBank.from_options(structure="conventional", fft_size=N, synthesis_window="min-distortion")
    filters = any_filters(1)[: N // 2 + 1]
    periods = np.tile(theory.time_domain_filters(filters)[0], 2)[:-1]
    np.testing.assert_allclose(
        theory.distortion_function(bank, filters), bank.window_convolution() * periods, atol=1e-12
    )


@pytest.mark.parametrize(("size", "taps", "cross_terms"), [(1024, 103, 4), (1024, 1, 0), (64, 9, 2)])
def test_operation_counts_are_the_papers_table(size, taps, cross_terms):
    def counts(**options):
        bank = theory.FilterBank.from_options(fft_size=size, taps=taps, **options)
        operations = theory.operation_counts(size, bank.hop, bank.terms)
        return operations.real_multiplications, operations.real_additions

    n, t, r, stages = size, taps, cross_terms, np.log2(size)
    assert counts(structure="generalized") == (t * n * (2 * stages + 3), t * n * (3 * stages + 2) - n)
    assert counts(cross_terms=r) == (
        2 * n * stages + n * (2 * r + t + 1),
        3 * n * stages + t - 2 * r - 1 + n * (2 * r + t),
    )


def test_a_tail_needs_one_transform_and_each_bin_pays_for_its_own_terms():
    terms = [theory.Term("windowed", lag) for lag in (0, 4, 8)]
    operations = theory.operation_counts(8, 4, terms, np.array([3, 3, 1, 1, 1]))
    assert operations.real_multiplications == 2 * 8 * 3 + 8 + 4 * (3 + 3 + 1 + 1)
    assert operations.total_multiplications == operations.real_multiplications + 2 * 56 + 6 * 20 + 8 * 8
