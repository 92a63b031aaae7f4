"""How wrong a reduced model is by each limit, from plain sweeps and plain steps. Nothing here comes from mor.

A system is a list of (A, B, C, D), with one entry for each step of its period. A response is indexed [place, step,
output, step, input], so that a periodic model's is that of its lifted form.
"""

import numpy as np
import scipy.linalg as la


def poles(system, dt):
    """In s. Those of a discrete model are per unit of time."""
    product = np.linalg.multi_dot([np.eye(system[0][0].shape[1]), *(step[0] for step in reversed(system))])
    values = np.linalg.eigvals(product).astype(complex)
    return np.log(values[np.abs(values) > 1e-12]) / (dt * len(system)) if dt else values


def grid(systems, dt, band=None):
    """Frequencies in rad/s, closely spaced across every resonance."""
    found = np.concatenate([poles(system, dt) for system in systems])
    found = found[np.abs(found) > 1e-7 * np.abs(found).max()]
    top = np.pi / (dt * len(systems[0])) if dt else 1e3 * np.abs(found).max()
    across = found.imag[:, None] + found.real[:, None] * np.linspace(-3, 3, 25)
    points = np.concatenate([[0], np.geomspace(min(np.abs(found).min(), top) / 100, top, 500), across.ravel()])
    low, high = band or (0, top)
    points = np.unique(np.append(points, np.linspace(low, high, 200 if band or dt else 2)))
    return points[(points >= low) & (points <= high)]


def response(system, dt, frequencies):
    period, (outputs, inputs) = len(system), system[0][3].shape
    A, B, C, D = system[0]
    for a, b, c, d in system[1:]:
        D = np.block([[D, np.zeros((len(D), inputs))], [c @ B, d]])
        A, B, C = a @ A, np.hstack([a @ B, b]), np.vstack([C, c @ A])
    points = np.exp(1j * frequencies * dt * period) if dt else 1j * frequencies
    values = C @ np.linalg.solve(points[:, None, None] * np.eye(len(A)) - A, B + 0j) + D
    return values.reshape(len(points), period, outputs, period, inputs)


def gains(values):
    count, period, outputs, _, inputs = values.shape
    return np.linalg.norm(values.reshape(count, period * outputs, period * inputs), 2, axis=(1, 2))


def output_peaks(values):
    return np.array([gains(values[:, :, [k]]).max() for k in range(values.shape[2])])


def input_peaks(values):
    return np.array([gains(values[..., [k]]).max() for k in range(values.shape[4])])


def share(full, gaps, steady=None, zero=1e-9):
    """The worst output or input, each over its own peak, and the steady state if the first place is that.

    A steady state below the share `zero` of its peak does not count.
    """
    rows, columns = output_peaks(full)[:, None, None], input_peaks(full)
    shares = [output_peaks(gaps / columns) / output_peaks(full / columns)]
    shares.append(input_peaks(gaps / rows) / input_peaks(full / rows))
    if steady:
        size, gap = (np.linalg.norm(each[0].sum(axis=2) / columns, axis=(0, 2)) for each in (full, gaps))
        shares.append(np.where(size > zero * output_peaks(full / columns), gap / size, 0))
    return np.concatenate(shares).max()


def by_limit(limit, full, gaps, has_dc):
    """The figure of a limit on the difference `gaps` between two responses."""
    if limit == "accuracy":
        return share(full, gaps, has_dc)
    if limit == "max_output_error":
        return (output_peaks(gaps) / output_peaks(full)).max()
    if limit == "max_dc_error":
        return gains(gaps[:1])[0]
    if limit == "max_pointwise_error":
        return np.linalg.norm(np.linalg.solve(full[:, 0, :, 0], gaps[:, 0, :, 0]), 2, axis=(1, 2)).max()
    return gains(gaps).max() / (gains(full).max() if limit == "max_rel_error" else 1)


def chordal_distance(first, second):
    """For one input and one output: the ν-gap, if the winding condition holds."""
    return (np.abs(first - second) / np.hypot(1, np.abs(first)) / np.hypot(1, np.abs(second))).max()


def loaded_error(first, second, loads):
    """For two impedances."""
    first, second, identity = first[:, 0, :, 0], second[:, 0, :, 0], np.eye(first.shape[2])
    gaps = [2 * R * (np.linalg.inv(first + R * identity) - np.linalg.inv(second + R * identity)) for R in loads]
    return np.linalg.norm(gaps, 2, axis=(2, 3)).max()


def closed_loop(plant, controller, frequencies):
    """The sensitivity of u = −K y; None if that loop is unstable. The plant has no feedthrough."""
    (A, B, C, _), (a, b, c, d) = plant[0], controller[0]
    if np.linalg.eigvals(np.block([[A - B @ d @ C, -B @ c], [b @ C, a]])).real.max() >= 0:
        return None
    P, K = (response(each, 0, frequencies)[:, 0, :, 0] for each in (plant, controller))
    return np.linalg.inv(np.eye(len(C)) + P @ K)


def steps(system, times):
    """The response of a continuous model to a step in each input."""
    A, B, C, D = system[0]
    values, vectors = np.linalg.eig(A)
    terms = np.expm1(times[:, None] * values) / values
    return ((C @ vectors * terms[:, None]) @ np.linalg.solve(vectors, B) + D).real[:, None, :, None]


def under_levels(system, dt, levels, width):
    """The outputs [time, output] while the inputs hold each row of `levels` for this `width`, and between those."""
    state, found = np.zeros(len(system[0][0])), []
    if dt:
        for k, level in enumerate(levels):
            A, B, C, D = system[k % len(system)]
            found.append(C @ state + D @ level)
            state = A @ state + B @ level
        return np.array(found)
    A, B, C, D = system[0]
    chain = np.block([[A, B], [np.zeros((B.shape[1], sum(B.shape)))]])
    lags = width * np.union1d(np.linspace(0, 1, 200), np.geomspace(1e-5, 1, 300))
    flows = la.expm(lags[:, None, None] * chain)
    for level in levels:
        found.append(np.append(state, level))
        state = (flows[-1] @ found[-1])[: len(A)]
    return (np.array(found) @ (np.hstack([C, D]) @ flows).transpose(0, 2, 1)).reshape(-1, len(C))
