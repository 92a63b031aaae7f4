"""The tolerances that decide a verdict. All are ratios, so none depends on units. docs/accuracy.md lists the same."""

from sys import float_info

# Assembling or transforming a model leaves about this relative error in each entry.
ENTRY_ROUNDING = 10 * float_info.epsilon
# An orthogonal decomposition is exact for a matrix that differs by this fraction of its norm.
NORM_ROUNDING = 50 * float_info.epsilon
# Exported matrices have ten digits or more. Within that, slow poles that stand apart may be rigid-body modes.
PRINTED_DIGITS = 1e-10
# A group of poles stands apart if the next pole is this many times as far from s = 0 or z = 1.
POLE_GAP = 300.0
# A pole with a lower damping ratio is undamped: no sweep resolves its peak.
UNDAMPED = 1e-7
# An unstable or marginal mode is hidden from the ports if it has less than this fraction of the response.
HIDDEN_MODE = 1e-13
# A split into stable, kept and polynomial parts is refused if it misses direct solves by this fraction of the gain.
WORST_SPLIT = 1e-4

# The unstable, marginal and polynomial parts of two models cancel if they agree to this fraction of their size.
CANCELLATION = 1e-6
# An error below this fraction of the gain is the rounding of the values themselves.
VALUE_ROUNDING = 1e-12
# A gain below this fraction of the peak gain is taken for a zero, to which no error can be relative.
VANISHING_GAIN = 1e-9
# An error that so many roundings of the stored matrices would cause says nothing about the reduction.
MATRIX_ROUNDINGS = 100.0
# The level-set method finds a peak to this relative accuracy.
PEAK_ACCURACY = 1e-8
# A forecast is confirmed if the stored matrices give it to this fraction of itself.
CONFIRMATION = 1e-3
# An error is visibly above its forecast, its bound, or its level elsewhere if it exceeds that by this fraction.
VISIBLE_EXCESS = 1e-2
# No result is refused for passing its bound, and no surrogate for missing the model, by less than this of the gain.
WORST_EXCESS = 1e-6
# A surrogate may miss the model by this fraction of the first discarded value, which is about half the error.
SURROGATE_SHARE = 0.1
# A surrogate is refused if it misses the model by half the error, and by so many times its own estimate.
WORST_SURROGATE = 100.0
# The error in an output, at DC or under load gets a warning if it is so many times the headline.
FAR_WORSE = 10.0
# It gets none below this.
NOTICEABLE = 1e-3

# An implicit simulation is repeated with finer steps until two runs agree to this fraction of each output's size.
SIMULATION_ACCURACY = 1e-5
# A record has not settled if its fit has still to move by this fraction of its size.
UNSETTLED = 0.02

# A written file may differ from the result by this fraction of each signal's gain, or by what its digits explain.
WRITTEN_GAP = 1e-6
# Its digits never excuse more than this.
WORST_WRITTEN_GAP = 0.05

# Without damping, no claim is made within this fraction of each natural frequency of the full model.
RESONANCE_WINDOW = 5e-3
# For a free body, none is made below this fraction of its first flexible frequency.
RIGID_WINDOW = 0.02

# A violation of passivity, or of a limit on the gain, below this fraction of the gain is rounding.
PASSIVITY_ROUNDING = 1e-11
# Beside a lossless pole, at this fraction of its frequency, the real part is above this fraction of minus the gain.
LOSSLESS_POLE = 1e-3
# A correction to passivity gets a warning if it multiplies the error by more than this.
COSTLY_PASSIVITY = 3.0
