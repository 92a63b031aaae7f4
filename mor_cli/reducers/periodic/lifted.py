"""The gain of a periodic model's lifted transfer function, at a cost linear in the period."""

import numpy as np

from mor_cli.linalg.arrays import Array, times
from mor_cli.reducers.periodic.steps import Steps
from mor_cli.response.norms import LARGEST_QUICK_EXACT, hinf_peaks
from mor_cli.response.peaks import Peak, climb
from mor_cli.response.poles import boundary_points
from mor_cli.response.schur_model import SchurModel
from mor_cli.runtime.resources import require_memory
from mor_cli.tolerances import TINY

# Up to this many lifted inputs or outputs, the level-set method takes seconds.
_WIDEST_QUICK_LIFT = 64
# A multiplier above the first of these makes a peak; below the second, a period leaves no memory.
_RESONANT, _FORGOTTEN = 0.5, 0.02
# So many of the slowest multipliers are swept. Only a period of at least so many steps is trusted to forget.
_SLOWEST, _LONG_PERIOD = 16, 50
# A sweep has so many even points, or fewer if the gain hardly depends on the frequency.
_EVEN_POINTS, _POINTS_WITHOUT_MEMORY = 7, 3
# Lanczos takes so many steps at each point of a sweep, and so many at its peak. For each so many of the latter, the
# peak is worth one zoom.
_SWEEP_ITERATIONS, _PEAK_ITERATIONS, _ITERATIONS_FOR_A_ZOOM = 10, 48, 24
# A forecast that only ranks the orders takes so many.
_QUICK_ITERATIONS = 6
# A shared sweep halves the gaps beside a peak up to so many times, while the gain falls by this share across them.
_HALVINGS, _FLAT = 5, 0.02
# A Lanczos vector that shrinks to this share in orthogonalization has nothing new.
_EXHAUSTED = 1e-12
# The level-set method needs about so many bytes for each entry of the lifted D.
_BYTES_FOR_AN_ENTRY = 4e4


def lift_is_quick(steps: Steps) -> bool:
    """Whether the level-set method on the lifted model would take no more than a few seconds."""
    return len(steps) * max(steps[0].D.shape) <= _WIDEST_QUICK_LIFT and steps[0].order <= LARGEST_QUICK_EXACT


def exact_peak(steps: Steps) -> tuple[Peak, Array]:
    """The H∞ norm by the level-set method on the lifted model, and the input that attains it.

    The lifted model has K·m inputs and K·p outputs, so this is cubic in the period K.
    """
    require_memory(
        _BYTES_FOR_AN_ENTRY * len(steps) ** 2 * steps[0].D.size,
        "the exact error of this long period",
        "use --verify sampled",
    )
    model = SchurModel.of(steps.lifted(), True, rescale=True)
    peak = hinf_peaks(model, True)[0]
    direction = np.linalg.svd(model.response(np.array([peak.frequency]))[0], full_matrices=False)[2][0]
    return peak, direction.conj().reshape(len(steps), -1, 1)


def sampled_peak(steps: Steps, iterations: int = _PEAK_ITERATIONS) -> tuple[Peak, Array]:
    """The highest gain on a sweep that includes the multipliers' angles, refined around its peak, and its input."""
    angles, has_memory = _sweep_of(steps)

    def gain(angles: Array) -> Array:
        return lifted_gains(steps, np.tan(angles / 2), _SWEEP_ITERATIONS)[0]

    swept = gain(angles)
    zooms = iterations // _ITERATIONS_FOR_A_ZOOM if has_memory else 0
    centres = climb(gain, angles, swept, np.argsort(-swept)[:1], zooms)[0]
    frequency = np.tan(centres / 2)
    gains, inputs = lifted_gains(steps, frequency, iterations)
    return Peak(float(gains[0]), float(frequency[0])), inputs


def swept_peaks(steps: Steps, rows: Array, columns: Array) -> Array:
    """The peak gain of diag(rows[k])·G·diag(columns[k]) for each k, from below, by one sweep for all of them."""
    frequencies = np.tan(_sweep_of(steps)[0] / 2)
    rows, columns = (np.repeat(each, len(frequencies), axis=0).T for each in (rows, columns))
    count = rows.shape[1] // len(frequencies)
    gains = lifted_gains(steps, np.tile(frequencies, count), _QUICK_ITERATIONS, rows, columns)[0]
    return np.asarray(gains.reshape(count, -1).max(axis=1))


def peaks_by_output(steps: Steps) -> Array:
    """The peak gain of every output, from below, by one sweep of the whole lifted transfer function.

    The sweep is refined around the peak of each. An angle costs O(K²·n·p·m).
    """
    lifted, outputs = steps.lifted(), len(steps[0].D)
    count = len(steps)

    def gains_at(angle: float) -> Array:
        states = np.linalg.solve(np.exp(1j * angle) * np.eye(lifted.order) - lifted.A, lifted.B)
        rows = (times(lifted.C, states) + lifted.D).reshape(count, outputs, -1).swapaxes(0, 1)
        return np.sqrt(np.linalg.eigvalsh(rows @ rows.conj().swapaxes(1, 2))[:, -1])

    table = {angle: gains_at(angle) for angle in _sweep_of(steps)[0].tolist()}
    for _ in range(_HALVINGS):
        angles = np.array(sorted(table))
        gains = np.array([table[angle] for angle in angles])
        best, channels = gains.argmax(axis=0), np.arange(outputs)
        for side in (np.maximum(best - 1, 0), np.minimum(best + 1, len(angles) - 1)):
            is_steep = gains[side, channels] < (1 - _FLAT) * gains[best, channels]
            table |= {angle: gains_at(angle) for angle in set(((angles[side] + angles[best]) / 2)[is_steep].tolist())}
    return np.max(list(table.values()), axis=0)


def _sweep_of(steps: Steps) -> tuple[Array, bool]:
    """Angles that include the multipliers', and whether a period leaves any memory. Without it, few are needed."""
    slowest = steps.multipliers[np.argsort(-np.abs(steps.multipliers))[:_SLOWEST]]
    resonant = slowest[np.abs(slowest) > _RESONANT]
    has_memory = np.abs(slowest).max(initial=0.0) > _FORGOTTEN or len(steps) < _LONG_PERIOD
    grid = np.linspace(0 if steps.is_real else -np.pi, np.pi, _EVEN_POINTS if has_memory else _POINTS_WITHOUT_MEMORY)
    angles = np.unique(np.append(grid, np.abs(np.angle(resonant)) if steps.is_real else np.angle(resonant)))
    # A resonance's half-power points bracket its peak far more closely than the grid does.
    flanks = np.angle(resonant[:2, None]) + np.log(np.abs(resonant[:2, None])) * np.array([-1, 1])
    angles = np.union1d(angles, np.clip(np.abs(flanks) if steps.is_real else flanks, -np.pi, np.pi))
    return angles, bool(has_memory)


def lifted_gains(
    steps: Steps, frequencies: Array, iterations: int, rows: Array | float = 1.0, columns: Array | float = 1.0
) -> tuple[Array, Array]:
    """σ_max of the lifted transfer function at each warped frequency, from below, and the inputs that give it.

    Lanczos on GᴴG with all frequencies as columns of one recursion. O(K·n²) for each frequency and iteration.
    `rows` and `columns` weigh the outputs and the inputs, and are indexed [signal, frequency].
    """
    multipliers = boundary_points(frequencies, True)
    shape = (len(steps), steps[0].D.shape[1], len(frequencies))
    start = np.random.default_rng(0).standard_normal((1, shape[0] * shape[1]))
    vector = np.repeat(start / np.linalg.norm(start), shape[2], axis=0).astype(complex)
    count = min(iterations, start.size)
    basis = np.zeros((shape[2], count, start.size), complex)
    images = np.zeros((shape[2], count, shape[0] * len(steps[0].D)), complex)
    for j in range(count):
        outputs = rows * steps.respond(multipliers, columns * vector.T.reshape(shape))
        basis[:, j], images[:, j] = vector, outputs.reshape(-1, shape[2]).T
        vector = (columns * steps.dual.respond(multipliers.conj(), rows * outputs[::-1]))[::-1].reshape(-1, shape[2]).T
        before = np.linalg.norm(vector, axis=1, keepdims=True)
        known = basis[:, : j + 1]
        for _ in range(2):  # Gram-Schmidt, twice
            overlaps = (known @ vector.conj()[:, :, None]).conj().transpose(0, 2, 1)
            vector = vector - (overlaps @ known)[:, 0]
        after = np.linalg.norm(vector, axis=1, keepdims=True)
        vector = np.where(after > _EXHAUSTED * before, vector / np.maximum(after, TINY), 0)
    _, values, directions = np.linalg.svd(images.transpose(0, 2, 1), full_matrices=False)
    return values[:, 0], (directions[:, :1].conj() @ basis)[:, 0].T.reshape(shape)
