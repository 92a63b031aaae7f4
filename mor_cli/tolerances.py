"""The tolerances that decide a verdict. All are ratios, so none depends on units. docs/accuracy.md lists the same."""

from sys import float_info

# It stands in for zero in a division. No figure of a model is this small.
TINY = 1e-300

# Assembling or transforming a model leaves about this relative error in each entry.
ENTRY_ROUNDING = 10 * float_info.epsilon
# An orthogonal decomposition is exact for a matrix that differs by this fraction of its norm.
NORM_ROUNDING = 50 * float_info.epsilon
# A pole is marginal if changing each stored entry by this fraction of itself can carry it to the stability boundary.
MARGINAL_POLE = ENTRY_ROUNDING
# A pole so many times as fast as those that matter may be one at infinity, to which rounding has given a sign.
INFINITE_POLE = float_info.epsilon**-0.5
# Two computations of one pole agree to this fraction of it.
SAME_POLE = 1e-9
# Where poles are only approximated, a growing pole has a counterpart if the model has one within this fraction of it.
NEARBY_POLE = 0.5
# Exported matrices have ten digits or more. Within that, slow poles that stand apart may be rigid-body modes.
PRINTED_DIGITS = 1e-10
# A group of poles stands apart if the next pole is this many times as far from s = 0 or z = 1.
POLE_GAP = 300.0
# Another rounding of the same matrices can scatter their integrators this many times as far.
SCATTER_MARGIN = 5.0
# A multiple pole that rounding has scattered acts as one from so many times the radius of the scatter.
CLEAR_OF_SCATTER = 30.0
# A mode is rigid if changing each entry of K by this fraction of itself can take away its stiffness.
STIFFNESS_ROUNDING = 5 * ENTRY_ROUNDING
# A lone soft mode with more than this damping ratio is a mount. Stiffness damping leaves a rigid mode far below it.
MOUNT_DAMPING = 1e-3
# A direction with less than this fraction of the largest mass, or flexibility, has none.
MASSLESS = 1e3 * float_info.epsilon
# A negative mass beyond this fraction of the largest is more than the rounding of an export.
NEGATIVE_MASS = 1e-8
# A reduced family may turn unstable before the model by this fraction of the range, or of a sweep's interval.
STABILITY_SHIFT = 0.25
# A pole with a lower damping ratio is undamped: no sweep resolves its peak.
UNDAMPED = 1e-7
# An unstable or marginal mode is hidden from the ports if it has less than this fraction of the response.
HIDDEN_MODE = 1e-13
# A split into stable, kept and polynomial parts is refused if it misses direct solves by this fraction of the gain.
WORST_SPLIT = 1e-4

# The unstable, marginal and polynomial parts of two models cancel if they agree to this fraction of their size.
CANCELLATION = 1e-6
# Kept parts also cancel if they differ by less than this fraction of the stable part's response.
FAINT_KEPT_PART = 1e-11
# The kept and the polynomial part are known to this fraction of their own size.
KEPT_PART_ACCURACY = 1e-10
# A term of the polynomial part may be dropped as rounding only below this fraction of the gain.
NEGLIGIBLE_POLYNOMIAL = 1e-9
# The H2 error is finite if the two D differ by less than this fraction of the gain.
NEGLIGIBLE_FEEDTHROUGH = 1e-10
# An error is unbounded if, far beyond all poles, it still rises to this multiple of its peak.
ENDLESS_GROWTH = 3.0
# An error below this fraction of the gain is the rounding of the values themselves.
VALUE_ROUNDING = 1e-12
# A gain below this fraction of the peak gain is taken for a zero, to which no error can be relative.
VANISHING_GAIN = 1e-9
# Where the gain falls to zero, a relative error takes it as no less than this fraction of the peak,
FLOOR_OF_PEAK = 1e-3
# or than this fraction of the gain in its deepest other valley, if that is less.
FLOOR_OF_VALLEY = 0.1
# An output of a family is only rounding if its peak is below this fraction of the largest output's.
SILENT_OUTPUT = 1e-13
# There is no verdict if rounding decides the response in more than this fraction of the range that matters.
MOST_EXCLUDED = 0.5
# An error that so many roundings of the stored matrices would cause says nothing about the reduction.
MATRIX_ROUNDINGS = 100.0
# The level-set method finds a peak to this relative accuracy.
PEAK_ACCURACY = 1e-8
# A sweep finds one to this, so an estimated bound that comes from a sweep clears the peak by as much.
SWEEP_ACCURACY = 1e-5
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
# The terms of its outputs may cancel by this factor, which magnifies the rounding of its numbers.
WRITTEN_CANCELLATION = 1e3
# Its sample time must be the model's to this fraction, or to its own digits.
SAME_STEP = 1e-12

# Without damping, no claim is made within this fraction of each natural frequency of the full model.
RESONANCE_WINDOW = 5e-3
# Such a window reaches no further than this fraction of the way to the next natural frequency.
WINDOW_SPACING = 0.125
# For a free body, none is made below this fraction of its first flexible frequency.
RIGID_WINDOW = 0.02

# A violation of passivity, or of a limit on the gain, below this fraction of the gain is rounding.
PASSIVITY_ROUNDING = 1e-11
# Beside a lossless pole, at this fraction of its frequency, the real part is above this fraction of minus the gain.
LOSSLESS_POLE = 1e-3
# A correction to passivity gets a warning if it multiplies the error by more than this.
COSTLY_PASSIVITY = 3.0
# Noise reaches this many times its rms somewhere among thousands of samples.
NOISE_PEAK = 4.0
# Measured data are reciprocal if they differ from their transpose by less than this fraction of their rms.
RECIPROCAL = 0.1
# A faulty calibration can make a reciprocal device look active by this fraction here and there,
CALIBRATION_PEAK = 0.25
# and any device by this fraction at most frequencies.
CALIBRATION_MEDIAN = 0.01
# Data that are not reciprocal may be an amplifier's, so they get only this fraction here and there.
CALIBRATION_SLIGHT = 0.03
