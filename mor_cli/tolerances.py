"""The tolerances that decide a verdict. None depends on units.

A number that only picks a route, or costs time, stands beside its code. docs/accuracy.md has the same headings, and
lists the tolerances that a user is likely to meet.
"""

from sys import float_info

# --- Rounding ---

# It stands in for zero in a division. No figure of a model is this small.
TINY = 1e-300

# Assembling or transforming a model leaves about this relative error in each entry.
ENTRY_ROUNDING = 10 * float_info.epsilon
# An orthogonal decomposition is exact for a matrix that differs by this fraction of its norm.
NORM_ROUNDING = 50 * float_info.epsilon
# Rounding the entries of a Hermitian matrix moves an eigenvalue by less than this fraction of a row's absolute sum.
EIGENVALUE_ROUNDING = 5 * ENTRY_ROUNDING
# Exported matrices have ten digits or more. Within that, slow poles that stand apart may be rigid-body modes.
PRINTED_DIGITS = 1e-10
# An error below this fraction of the gain is the rounding of the values themselves.
VALUE_ROUNDING = 1e-12
# An error that so many roundings of the stored matrices would cause says nothing about the reduction.
MATRIX_ROUNDINGS = 100.0

# --- Singular matrices ---

# A mass, a stiffness or a block of constraints is singular beyond this condition: its inverse has about three digits.
SINGULAR_CONDITION = 1e13
# The sparse solver takes E as invertible, and constraints as independent, up to this condition, which leaves four.
REGULAR_CONDITION = 1e12
# The equations of a family are singular at DC beyond this condition, where a solve has no digit left.
SINGULAR_AT_DC = 0.2 / float_info.epsilon
# A second-order basis is passed over if the mass matrix Wᴴ V of its result has a worse condition than this.
WORST_PROJECTED_MASS = 1e10
# A singular value of an equilibrated sparse block is zero below this fraction of the largest.
NULL_SINGULAR_VALUE = 1e-12
# The rank decisions of the staircase form allow one rounding for each row, and at least so many.
FEWEST_STAIRCASE_ROUNDINGS = 30
# Their relative tolerance grows with each stair, as the rounding does, but not beyond this.
LARGEST_STAIRCASE_TOLERANCE = 1e-9

# --- Poles ---

# A pole is marginal if changing each stored entry by this fraction of itself can carry it to the stability boundary.
MARGINAL_POLE = ENTRY_ROUNDING
# A pole so many times as fast as those that matter may be one at infinity, to which rounding has given a sign.
INFINITE_POLE = float_info.epsilon**-0.5
# Two computations of one pole agree to this fraction of it.
SAME_POLE = 1e-9
# Where poles are only approximated, a growing pole has a counterpart if the model has one within this fraction of it.
NEARBY_POLE = 0.5
# A group of poles stands apart if the next pole is this many times as far from s = 0 or z = 1.
POLE_GAP = 300.0
# Slow poles set no peak for a resonance that is this many times as fast.
RESONANCE_GAP = 30.0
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
# A reduced family may turn unstable before or after the model by this fraction of the range, or of a sweep's interval.
STABILITY_SHIFT = 0.05
# A pole with a lower damping ratio is undamped: no sweep resolves its peak.
UNDAMPED = 1e-7
# An unstable or marginal mode is hidden from the ports if it has less than this fraction of the response.
HIDDEN_MODE = 1e-13
# It is also hidden if it has less than this fraction of the response of its own multiple pole.
HIDDEN_IN_CLUSTER = 1e-9
# Kept poles nearer to s = 0 or z = 1 than this fraction of the slowest stable pole are taken together, as integrators.
INTEGRATOR_RADIUS = 3e-3
# A marginal multiplier of a periodic model that was stored and read again lies this near to the unit circle.
MARGINAL_MULTIPLIER = 1e-10
# A subspace of a periodic model is not invariant if one period turns it by more than this angle.
WORST_SUBSPACE_ANGLE = 1e-9
# A split into stable, kept and polynomial parts is refused if it misses direct solves by this fraction of the gain.
WORST_SPLIT = 1e-4

# --- Whether an error is bounded ---

# The unstable, marginal and polynomial parts of two models cancel if they agree to this fraction of their size.
CANCELLATION = 1e-6
# Kept parts also cancel if they differ by less than this fraction of the stable part's response.
FAINT_KEPT_PART = 1e-11
# The kept and the polynomial part are known to this fraction of their own size.
KEPT_PART_ACCURACY = 1e-10
# A term of the polynomial part may be dropped as rounding only below this fraction of the gain.
NEGLIGIBLE_POLYNOMIAL = 1e-9
# After an elimination, such a term is rounding if it is below this fraction of the terms that cancelled in it.
CANCELLED_COEFFICIENT = 1e3 * float_info.epsilon
# The H2 error is finite if the two D differ by less than this fraction of the gain.
NEGLIGIBLE_FEEDTHROUGH = 1e-10
# An error or a gain is unbounded if, far beyond all poles, it still rises by this factor.
ENDLESS_GROWTH = 3.0

# --- Errors and bounds ---

# With no limit, a model is right if it is within this share wherever its user will look.
DEFAULT_ACCURACY = 0.01
# A layout's coupling is held to a share of itself, or of so many farads. No designed capacitor is 1 % of that.
STRAY_CAPACITANCE = 1e-14
# A surrogate is refined if it leaves more than this part of an accuracy in doubt. Less is made up by a higher order.
SURROGATE_DOUBT = 0.25
# Two sample times are the same if they agree to single precision, in which a file may have stored one.
SAME_SAMPLE_TIME = 2e-7
# A steady state below this fraction of its output's peak is a zero that a file's seven digits have rounded.
ZERO_STEADY_STATE = 1e-6
# Two operating points are the same within this fraction, which allows for six printed digits.
SAME_OPERATING_POINT = 1e-5
# A gain below this fraction of the peak gain is taken for a zero, to which no error can be relative.
VANISHING_GAIN = 1e-9
# Where the gain falls to zero, a relative error takes it as no less than this fraction of the peak,
FLOOR_OF_PEAK = 1e-3
# or than this fraction of the gain in its deepest other valley, if that is less.
FLOOR_OF_VALLEY = 0.1
# Forecasts cannot resolve an entry of a family's response below this fraction of the largest, in its signals' units.
SILENT_OUTPUT = 1e-8
# There is no verdict if rounding decides the response in more than this fraction of the range that matters.
MOST_EXCLUDED = 0.5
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
# The error in an output, at DC or under load gets a warning if it is so many times the headline.
FAR_WORSE = 10.0
# It gets none below this.
NOTICEABLE = 1e-3
# Without damping, no claim is made within this fraction of each natural frequency of the full model.
RESONANCE_WINDOW = 5e-3
# Such a window reaches no further than this fraction of the way to the next natural frequency.
WINDOW_SPACING = 0.125
# For a free body, none is made below this fraction of its first flexible frequency.
RIGID_WINDOW = 0.02
# Two Hankel singular values are equal, so that no order cuts between them, within this fraction of the larger,
RELATIVE_TIE = 1e-11
# plus this fraction of their rounding level.
ABSOLUTE_TIE = 0.25
# A Hankel-norm approximation may pass its bound by this fraction,
HANKEL_BOUND_ROUNDING = 1e-9
# and by the effect of so many roundings of the balanced A.
HANKEL_CONSTRUCTION_ROUNDINGS = 100
# No stochastic or positive-real value exceeds 1, so one that does so by more than this is wrong.
WORST_EXCESS_OVER_ONE = 1e-5

# --- Surrogates ---

# A surrogate may miss the model by this fraction of the first discarded value, which is about half the error.
SURROGATE_SHARE = 0.1
# A surrogate is refused if it misses the model by half the error, and by so many times its own estimate.
WORST_SURROGATE = 100.0
# Where its basis can grow no further, this many times the accuracy that was aimed at will do.
SURROGATE_SLACK = 10
# An elimination is refused only if it misses direct solves by so many times its own estimate.
WORST_ELIMINATION = 10
# A local interpolant may miss direct solves by this fraction of the gain there, or of the typical gain.
WORST_INTERPOLATION = 1e-2
# The interpolant of all samples may miss them by this many times the tolerance of the local ones.
INTERPOLATION_SLACK = 5
# A kept pole of a projection is one of the model's if a correction would change its mode by less than this fraction.
GENUINE_MODE = 1e-6
# An unstable mode holds about 1/√n of a random probe. To show stability, ADI must damp it this many times below that.
PROBE_MARGIN = 1e3
# A probe that lingers this far above its tolerance has still decayed, so it is no sign of instability.
LINGERING_PROBE = 1e6
# The multipliers of a periodic surrogate's stable part must stay this far inside the unit circle.
STABLE_MULTIPLIER_MARGIN = 1e-12

# --- Fits to data ---

# A way of reading data is ruled out if its misfit is this many times that of the best way.
CLEARLY_WORSE_FIT = 2.5
# A fit that misses this fraction of a frequency response, in rms, is refused if the data are not causal.
POOR_FIT = 0.25
# One that misses this fraction because of a delay is no model of the data.
USELESS_FIT = 0.5
# A record is not one response if even its finest fit misses this fraction of it, in rms.
MOSTLY_MISSED = 0.4
# A record has not settled if its fit has still to move by this fraction of its size.
UNSETTLED = 0.02
# Its steady state is known if it is in doubt by no more than this fraction of its output's size.
KNOWN_STEADY_STATE = 0.1
# Roughness beyond this fraction of an impedance is no noise; in a few dozen samples, beyond the second.
MOST_NOISE, FEW_SAMPLES_NOISE = 0.03, 0.01
# Two values of a record differ if they are so many standard errors apart.
SIGNIFICANT_DIFFERENCE = 4.0
# Below this fraction of an output's movement, an offset and a jump give nearly the same model.
SLIGHT_OFFSET = 0.02
# A start beyond this multiple of the movement is an offset: a jump would leave the dynamics as a mere ripple on it.
FAR_OFFSET = 10.0

# --- Signals and exported files ---

# A large simulation is refined until two runs agree to this fraction of each output's size.
SIMULATION_ACCURACY = 1e-5
# One that is known less well than this would look wrong in a plot, and is refused.
WORST_SIMULATION = 0.01
# Slopes of a signal that differ by less than this fraction are those of one line, written with the usual ten digits.
SAME_SLOPE = 1e-6

# A written file may differ from the result by this fraction of each signal's gain, or by what its digits explain.
WRITTEN_GAP = 1e-6
# Its digits never excuse more than this.
WORST_WRITTEN_GAP = 0.05
# The terms of its outputs may cancel by this factor, which magnifies the rounding of its numbers.
WRITTEN_CANCELLATION = 1e3
# Its sample time must be the model's to this fraction, or to its own digits.
SAME_STEP = 1e-12
# A --step that differs from the sample time by less than this fraction is the same one, typed with fewer digits.
SAME_TYPED_STEP = 1e-7
# A resonance so many times higher than the gain elsewhere is what the model is about, so a step must resolve it.
DOMINANT_RESONANCE = 2


# --- Passivity ---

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
# Two delays are the same if they agree to this fraction, as they do when one was stored in single precision.
SAME_DELAY = 2e-7
