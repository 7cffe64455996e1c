"""Published engineering problems of 7 to 50 inputs. Each maps (n, d) physical values to margins."""

import math

import numpy as np
from scipy import optimize, stats

from alhmc.arrays import Array
from alhmc.inputs.marginals import Inputs
from alhmc.inputs.moments import gamma, gumbel, lognormal, normal, weibull
from alhmc.inputs.nataf import pearson_of_scores

_STEP = 1e-6


class _Differenced:
    """These have no handy derivatives, and central differences of a formula are good to nine digits."""

    inputs: Inputs

    def g(self, x: Array) -> Array:
        raise NotImplementedError

    def gradient(self, x: Array) -> Array:
        steps = _STEP * np.maximum(np.abs(x), 1e-2 * np.abs(x).mean(axis=0) + 1e-12)
        slopes = np.empty(x.shape)
        for column, axis in enumerate(np.eye(x.shape[1])):
            slopes[:, column] = (self.g(x + steps * axis) - self.g(x - steps * axis)) / (2 * steps[:, column])
        return slopes


def _lognormals(moments: dict[str, tuple[float, float]]) -> dict[str, object]:
    return {name: lognormal(mean=mean, cov=cov) for name, (mean, cov) in moments.items()}


def _with_copula(marginals: dict[str, object], scores: Array) -> Inputs:
    return Inputs(marginals, pearson_of_scores(scores, list(marginals.values())))


class DampedOscillator(_Differenced):
    """A light secondary oscillator on a primary one under white noise (Der Kiureghian and De Stefano, 1991)."""

    def __init__(self, capacity: float) -> None:
        masses, springs = {"mp": (1.5, 0.1), "ms": (0.01, 0.1)}, {"kp": (1, 0.2), "ks": (0.01, 0.2)}
        others = {"zp": (0.05, 0.4), "zs": (0.02, 0.5), "S0": (100, 0.1), "Fs": (capacity, 0.1)}
        self.inputs = Inputs(_lognormals(masses | springs | others))

    @staticmethod
    def force(mp: Array, ms: Array, kp: Array, ks: Array, zp: Array, zs: Array, S0: Array) -> Array:
        """Three standard deviations of the force in the secondary spring."""
        primary, secondary = np.sqrt(kp / mp), np.sqrt(ks / ms)
        frequency, damping = (primary + secondary) / 2, (zp + zs) / 2
        detuning = (primary - secondary) / frequency
        coupling = zp * zs * (4 * damping**2 + detuning**2) + ms / mp * damping**2
        excitation = (zp * primary**3 + zs * secondary**3) * primary / frequency**4
        return np.asarray(3 * ks * np.sqrt(math.pi * S0 * excitation / (16 * secondary**3 * coupling)))

    def g(self, x: Array) -> Array:
        return x[:, 7] - self.force(*x.T[:7])


class PortalFrame(_Differenced):
    """The sway, beam and combined mechanisms of a plastic frame, in kN and m (Straub and Der Kiureghian, 2010)."""

    def __init__(self) -> None:
        hinges = _lognormals({f"M{i}": (150, 0.2) for i in range(1, 6)})
        scores = np.eye(7)
        scores[:5, :5] = np.where(np.eye(5), 1.0, 0.3)
        self.inputs = _with_copula(hinges | {"H": gumbel(mean=50, std=20), "V": gamma(mean=60, std=12)}, scores)

    def responses(self, x: Array) -> Array:
        m1, m2, m3, m4, m5, wind, gravity = x.T
        sway, beam = m1 + m2 + m4 + m5 - 5 * wind, m2 + 2 * m3 + m4 - 5 * gravity
        return np.column_stack([sway, beam, m1 + 2 * m3 + 2 * m4 + m5 - 5 * (wind + gravity)])

    def g(self, x: Array) -> Array:
        return self.responses(x).min(axis=1)


class RoofTruss(_Differenced):
    """The deflection in m, and the reserves of a concrete strut and of a steel tie (Yi, Cheng and Liu, 2022)."""

    def __init__(self) -> None:
        geometry = {"q": (2e4, 0.07), "l": (12, 0.01), "As": (9.82e-4, 0.06), "Ac": (0.04, 0.12)}
        materials = {"Es": (2e11, 0.06), "Ec": (3e10, 0.06), "fs": (3.35e8, 0.12), "fc": (1.34e7, 0.18)}
        self.inputs = Inputs(_lognormals(geometry | materials))

    def responses(self, x: Array) -> Array:
        load, span, steel, concrete, steel_modulus, concrete_modulus, steel_strength, concrete_strength = x.T
        total = load * span
        deflection = total * span * (1.905 / (concrete * concrete_modulus) + 0.565 / (steel * steel_modulus))
        strut, tie = 1.185 * total / (concrete * concrete_strength), 0.75 * total / (steel * steel_strength)
        return np.column_stack([0.03 - deflection, 1 - strut, 1 - tie])

    def g(self, x: Array) -> Array:
        return self.responses(x).min(axis=1)


class SteelColumn(_Differenced):
    """An I-section of 7.5 m with an initial bow, in N and mm (Kuschel and Rackwitz, 1997)."""

    _LENGTH, _MOST_AMPLIFICATION = 7500.0, 1000.0

    def __init__(self) -> None:
        loads = {"P1": normal(mean=5e5, std=5e4), "P2": gumbel(mean=6e5, std=9e4), "P3": gumbel(mean=6e5, std=9e4)}
        section = _lognormals({"b": (300, 0.01), "t": (20, 0.1), "h": (300, 1 / 60)})
        others = {"bow": normal(mean=30, std=10), "E": weibull(mean=2.1e5, cov=0.02)}
        self.inputs = Inputs({"fy": lognormal(mean=400, std=35)} | loads | section | others)

    @classmethod
    def stress(cls, P1: Array, P2: Array, P3: Array, b: Array, t: Array, h: Array, bow: Array, E: Array) -> Array:
        load, flange = P1 + P2 + P3, b * t
        buckling_load = E * flange * (math.pi * h / cls._LENGTH) ** 2 / 2
        amplification = 1 / np.maximum(1 - load / buckling_load, 1 / cls._MOST_AMPLIFICATION)
        return np.asarray(load / (2 * flange) + load * bow * amplification / (flange * h))

    def g(self, x: Array) -> Array:
        return x[:, 0] - self.stress(*x.T[1:])


class Borehole(_Differenced):
    """The flow between two aquifers (Harper and Gupta, 1983), against a limit of 250 m³ a year."""

    def __init__(self) -> None:
        ranges = {"Tu": (63070, 115600), "Hu": (990, 1110), "Tl": (63.1, 116), "Hl": (700, 820)}
        ranges |= {"L": (1120, 1680), "Kw": (9855, 12045)}
        radii = {"rw": stats.norm(0.1, 0.0161812), "r": stats.lognorm(1.0056, scale=math.exp(7.71))}
        self.inputs = Inputs(radii | {name: stats.uniform(low, high - low) for name, (low, high) in ranges.items()})

    def g(self, x: Array) -> Array:
        well, influence, upper, upper_head, lower, lower_head, length, conductivity = x.T
        aquifers = np.log(influence / well.clip(min=1e-6)) * (1 / upper + 1 / lower)
        resistance = aquifers + 2 * length / (conductivity * well**2)
        return np.asarray(250 - 2 * math.pi * (upper_head - lower_head) / resistance)


class FiveStoreyFrame(_Differenced):
    """The sway of a frame of three bays, in kip and ft, against 5 cm (after Blatman and Sudret, 2010)."""

    _COLUMN_LINES, _LEVELS = (0.0, 25.0, 55.0, 80.0), (0.0, 16.0, 28.0, 40.0, 52.0, 64.0)
    # The section of each storey's outer columns, out of 0 to 3; its outer beams have that one plus 4.
    _OUTER_SECTIONS = (2, 1, 1, 0, 0)
    _INERTIAS = ((0.94, 0.12), (1.33, 0.15), (2.47, 0.3), (3, 0.35), (1.25, 0.3), (1.63, 0.4), (2.69, 0.65), (3, 0.75))
    _AREAS = ((3.36, 0.6), (4, 0.8), (5.44, 1), (6, 1.2), (2.72, 1), (3.13, 1.1), (4.01, 1.3), (4.5, 1.5))
    _CHUNK = 500

    def __init__(self) -> None:
        parents = {"Eb": (454e3, 40e3), "Ec": (497e3, 40e3)}
        parents |= {f"I{i}": moments for i, moments in enumerate(self._INERTIAS, start=1)}
        parents |= {f"A{i}": moments for i, moments in enumerate(self._AREAS, start=1)}
        positive = {name: stats.truncnorm(-mean / std, np.inf, mean, std) for name, (mean, std) in parents.items()}
        sections = np.arange(16) % 8
        scores = np.eye(21)
        scores[3, 4] = scores[4, 3] = 0.9
        scores[5:, 5:] = np.where(np.eye(16), 1.0, np.where(sections[:, None] == sections, 0.95, 0.13))
        self.inputs = _with_copula(_lognormals({"P1": (30, 0.3), "P2": (20, 0.4), "P3": (16, 0.4)}) | positive, scores)
        self._unit_stiffness = self._assemble()

    def _assemble(self) -> Array:
        """The stiffness matrix of the free nodes for a unit EI of each section, then for a unit EA."""
        matrices = np.zeros((16, 24, 3, 24, 3))
        for level, outer in enumerate(self._OUTER_SECTIONS, start=1):
            height, node = self._LEVELS[level] - self._LEVELS[level - 1], 4 * level
            members = [(node + j - 4, node + j, outer + (0 < j < 3), height, True) for j in range(4)]
            spans = np.diff(self._COLUMN_LINES)
            members += [(node + j, node + j + 1, outer + 4 + (j == 1), spans[j], False) for j in range(3)]
            for start, end, section, length, is_column in members:
                along, across = ([0, 1, 0], [-1, 0, 0]) if is_column else ([1, 0, 0], [0, 1, 0])
                elongation, slopes = np.zeros((24, 3)), np.zeros((2, 24, 3))
                elongation[end], elongation[start] = along, np.negative(along)
                slopes[:, start], slopes[:, end] = np.divide(across, length), -np.divide(across, length)
                slopes[0, start, 2] = slopes[1, end, 2] = 1
                matrices[section] += np.einsum("iab,ij,jcd->abcd", slopes, [[4, 2], [2, 4]], slopes) / length
                matrices[8 + section] += np.multiply.outer(elongation, elongation) / length
        return matrices[:, 4:, :, 4:].reshape(16, 60, 60)

    def g(self, x: Array) -> Array:
        return np.concatenate([self._margin(x[start : start + self._CHUNK]) for start in range(0, len(x), self._CHUNK)])

    def _margin(self, x: Array) -> Array:
        moduli = np.where(np.arange(16) % 8 < 4, x[:, 4:5], x[:, 3:4])
        stiffness = np.tensordot(moduli * x[:, 5:].clip(min=1e-9), self._unit_stiffness, 1)
        loads = np.zeros((len(x), 60, 1))
        loads[:, ::12, 0] = x[:, [2, 1, 0, 0, 0]]  # at the left end of each floor, from the lowest up
        return np.asarray(0.05 - 0.3048 * np.linalg.solve(stiffness, loads)[:, 48, 0])


class Diffusion(_Differenced):
    """The far end of a rod with a unit source and a lognormal field of conductivity (Ullmann and Papaioannou)."""

    _CORRELATION_LENGTH, _CELLS, _COV = 0.01, 512, 0.1

    def __init__(self, terms: int) -> None:
        self.inputs = Inputs.standard_normal(terms)
        self._places = (np.arange(self._CELLS) + 0.5) / self._CELLS
        self._shapes = np.array([self._shape(index) for index in range(terms)])

    def _shape(self, index: int) -> Array:
        """A term of the Karhunen-Loève series of the exponential correlation on [0, 1]."""
        length = self._CORRELATION_LENGTH
        wavenumber = optimize.brentq(
            lambda k: k + 2 * math.atan(k * length) - math.pi * (index + 1), 0, math.pi * (index + 1)
        )
        wave, sign = (np.sin, -1) if index % 2 else (np.cos, 1)
        variance = 2 * length / (1 + (wavenumber * length) ** 2)
        mean_square = (1 + sign * math.sin(wavenumber) / wavenumber) / 2
        return np.asarray(math.sqrt(variance / mean_square) * wave(wavenumber * (self._places - 0.5)))

    def _contributions(self, x: Array) -> Array:
        log_variance = math.log1p(self._COV**2)
        log_conductivity = math.sqrt(log_variance) * x @ self._shapes - log_variance / 2
        return np.asarray(np.exp(-log_conductivity) * (1 - self._places) / self._CELLS)

    def g(self, x: Array) -> Array:
        return 0.535 - self._contributions(x).sum(axis=1)

    def gradient(self, x: Array) -> Array:
        return np.asarray(math.sqrt(math.log1p(self._COV**2)) * self._contributions(x) @ self._shapes.T)
