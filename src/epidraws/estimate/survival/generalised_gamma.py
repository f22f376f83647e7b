"""The standard generalised gamma distribution of Prentice (1974, Biometrika 61:539), for a kernel.

    w = log(Q^2 G) / Q,  where G ~ Gamma(1 / Q^2)

Q = 0 is the standard normal, and either sign of Q is allowed. The gamma and the log-normal
distributions of time are special cases. Everything is in logarithms, so the far tail is precise.
"""

import math

from epidraws.core.machine_code import kernel

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# Nearer to 0 than this, the incomplete gamma's series is slow, and Temme's is within 1e-7.
_NEARLY_NORMAL = 0.1
_MOST_TERMS = 500
_PRECISION = 1e-15


@kernel(error_model="numpy")
def log_survival_and_hazard(w: float, q: float) -> tuple[float, float]:
    """The logarithms of the chance of passing w, and of the hazard there."""
    scaled = min(q * w, 600.0)
    if abs(scaled) < 1e-3:
        half_square = w * w * (1 / 2 + scaled / 6 + scaled**2 / 24 + scaled**3 / 120)
    else:
        half_square = (math.expm1(scaled) - scaled) / (q * q)
    if abs(q) < _NEARLY_NORMAL:
        return _nearly_normal(math.copysign(math.sqrt(2 * half_square), w), q, scaled)

    shape = 1 / (q * q)
    point = shape * math.exp(scaled)
    # The log of point^shape exp(-point) / Gamma(shape), which both tails of the gamma start with.
    log_front = shape * math.log(shape) - shape - math.lgamma(shape) - half_square
    is_upper = point > shape + 1
    log_rest = math.log(_upper_fraction(shape, point) if is_upper else _lower_series(shape, point))
    if is_upper == (q > 0):  # That tail is the survival itself.
        return log_front + log_rest, math.log(abs(q)) - log_rest
    log_survival = math.log1p(-math.exp(log_front + log_rest))
    return log_survival, math.log(abs(q)) + log_front - log_survival


@kernel(error_model="numpy")
def _nearly_normal(z: float, q: float, scaled: float) -> tuple[float, float]:
    """Temme's uniform expansion: survival = Phi(-z) + phi(z) * (q * c0 + q^3 * c1)."""
    eta = q * z
    if abs(eta) < 0.05:
        c0 = -1 / 3 + eta / 12 - 2 * eta**2 / 135 + eta**3 / 864 + eta**4 / 2835
        c1 = -1 / 540 - eta / 288 + eta**2 / 378
    else:
        inverse = 1 / math.expm1(scaled)
        c0 = inverse - 1 / eta
        c1 = 1 / eta**3 - inverse**3 - inverse**2 - inverse / 12
    correction = q * c0 + q**3 * c1
    log_phi = -z * z / 2 - _LOG_ROOT_TWO_PI
    stirling = q**2 / 12 - q**6 / 360  # The density is phi(z) * exp(-stirling).
    if z < 30:
        log_survival = math.log(math.erfc(z / math.sqrt(2)) / 2 + math.exp(log_phi) * correction)
        return log_survival, log_phi - stirling - log_survival
    # Here phi underflows, so the survival over it is taken from Mills's ratio.
    ratio = (1 - 1 / z**2 + 3 / z**4 - 15 / z**6) / z + correction
    if eta > 5:  # Its first terms cancel those of the correction, and only this is left.
        ratio = q / math.expm1(scaled) * (1 - q**2 / 12)
    return log_phi + math.log(ratio), -stirling - math.log(ratio)


@kernel(error_model="numpy")
def _lower_series(shape: float, point: float) -> float:
    total = term = 1 / shape
    for count in range(1, _MOST_TERMS):
        term *= point / (shape + count)
        total += term
        if term < _PRECISION * total:
            break
    return total


@kernel(error_model="numpy")
def _upper_fraction(shape: float, point: float) -> float:
    """Legendre's continued fraction, by Lentz's method."""
    denominator = point + 1 - shape
    above, below = math.inf, 1 / denominator
    fraction = below
    for count in range(1, _MOST_TERMS):
        numerator = -count * (count - shape)
        denominator += 2
        below = 1 / (denominator + numerator * below)
        above = denominator + numerator / above
        fraction *= above * below
        if abs(above * below - 1) < _PRECISION:
            break
    return fraction
