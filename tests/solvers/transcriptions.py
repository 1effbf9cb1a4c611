"""The algorithm boxes, line by line, for one NumPy vector. Nothing here comes from `restore`.

Each function yields the iterates after its two starting points, and keeps its paper's symbols.
"""

from itertools import count

import numpy as np
from numpy.linalg import norm


def capped(bound, epsilon, a, b):
    return min(bound, epsilon / norm(a - b)) if not np.array_equal(a, b) else bound


def onto_half_space(point, normal, through):
    """The projection onto {g : <normal, g - through> <= 0}."""
    excess = normal @ (point - through)
    return point - excess / (normal @ normal) * normal if excess > 0 else point


def ofem_abuchu(algorithm, D, J, F, f, p0, p1, *, phi, lam, s, c1, vartheta, alpha, eps, s_k, t, q, rho):
    """Algorithms 1, 2, 5 and 6; with a projection for J, 3 and 4."""
    for k in count(1):
        bound = phi if algorithm in (1, 5) else (k - 1) / (k + phi - 1)
        w = p1 + capped(bound, eps(k), p1, p0) * (p1 - p0)
        v = J(w - lam * D(w), lam)
        if algorithm in (1, 5):
            r = w - v - lam * (D(w) - D(v))
            m = (c1 + t(k)) * ((w - v) @ r) / norm(r) ** 2 if r.any() else 0
            z = w - m * r
        else:
            z = (1 - vartheta(k)) * w + vartheta(k) * (v + lam * (D(w) - D(v)))
        if algorithm in (1, 2):
            p0, p1 = p1, z - alpha(k) * rho * F(z)
        else:
            p0, p1 = p1, (1 - alpha(k)) * z + alpha(k) * f(z)
        if (D(w) != D(v)).any():
            lam = min((s_k(k) + s) * norm(w - v) / norm(D(w) - D(v)), lam + q(k))
        else:
            lam = lam + q(k)
        yield p1


def taiwo(algorithm, T, B, J, F, x0, x1, *, mu, theta, lam, sigma, alpha, tau, eta, share):
    """Algorithms 3.1 and 3.2; T, B and J are lists. eta is kept to `share` of its printed bound."""
    for m in count(1):
        theta_m = capped(theta, sigma(m), x1, x0)
        w = x1 + theta_m * (x1 - x0)
        if algorithm == 2:
            w = x1 - alpha(m) * tau * F(x1) + theta_m * (x1 - x0)
        ys = [J[k](T[k] @ w - lam * B[k](T[k] @ w), lam) for k in range(len(T))]
        k = int(np.argmax([norm(ys[k] - T[k] @ w) for k in range(len(T))]))
        y, Tw = ys[k], T[k] @ w
        t = y - lam * (B[k](y) - B[k](Tw))
        eta_m = min(eta, share * norm(Tw - t) ** 2 / norm(T[k].T @ (Tw - t)) ** 2)
        v = w - eta_m * T[k].T @ (Tw - t)
        x0, x1 = x1, v - alpha(m) * tau * F(v) if algorithm == 1 else v
        if (B[k](y) != B[k](Tw)).any():
            lam = min(lam, mu * norm(y - Tw) / norm(B[k](y) - B[k](Tw)))
        yield x1


def mebawondu(
    A, JA, B, JB, T, f, x0, x1, *, theta, eps, alpha_n, Gamma, ell, mu, zeta, varphi, j, alpha, phi, share
):
    """Algorithm 3.2."""
    for n in count(1):
        theta_n = capped(theta, eps(n), x1, x0)
        w = (1 - alpha_n(n)) * x1 + (1 - alpha_n(n)) * theta_n * (x1 - x0)
        Tw = T @ w
        for i in count():
            lam = Gamma * ell**i
            y = JA(Tw - lam * A(Tw), lam)
            if lam * norm(A(Tw) - A(y)) <= mu * norm(Tw - y):
                break
        d = Tw - y - lam * (A(Tw) - A(y))
        eta = (1 - mu) * norm(Tw - y) ** 2 / norm(d) ** 2 if d.any() else 0
        z = Tw - zeta * eta * d
        gamma = share * norm(Tw - z) ** 2 / norm(T.T @ (Tw - z)) ** 2 if (Tw != z).any() else 1
        v = w + gamma * T.T @ (z - Tw)
        for i in count():
            nu = varphi * j**i
            u = JB(v - nu * B(v), nu)
            if nu * norm(B(v) - B(u)) <= alpha * norm(v - u):
                break
        b = v - u - nu * (B(v) - B(u))
        omega = (1 - alpha) * norm(v - u) ** 2 / norm(b) ** 2 if b.any() else 0
        t = v - phi * omega * b
        x0, x1 = x1, alpha_n(n) * f(x1) + (1 - alpha_n(n)) * t
        yield x1


def mebawondu_equilibrium(J1, J2, T, f, x0, x1, *, theta, eps, alpha_n, lam, mu, share):
    """Algorithm 5.3, with y_n for its z_n."""
    for n in count(1):
        theta_n = capped(theta, eps(n), x1, x0)
        w = (1 - alpha_n(n)) * x1 + (1 - alpha_n(n)) * theta_n * (x1 - x0)
        y = J2(T @ w, lam)
        gamma = share * norm(T @ w - y) ** 2 / norm(T.T @ (T @ w - y)) ** 2
        v = w + gamma * T.T @ (y - T @ w)
        u = J1(v, mu)
        x0, x1 = x1, alpha_n(n) * f(x1) + (1 - alpha_n(n)) * u
        yield x1


def ofem_mebawondu(M, P, f, g0, g1, *, tau, psi, rho, mu, a, b, q, p, xi):
    """Algorithm 3.1."""
    for m in count(1):
        t = (1 - a(m)) * (g1 + capped(psi, xi(m), g1, g0) * (g1 - g0))
        h = P(t - tau * M(t))
        v = t - h - tau * (M(t) - M(h))
        delta = (1 - mu) * norm(t - h) ** 2 / norm(v) ** 2
        k = onto_half_space(t - rho * tau * delta * M(h), t - tau * M(t) - h, h)
        g0, g1 = g1, (1 - b(m)) * k + b(m) * f(k)
        if (M(t) != M(h)).any():
            tau = min(p(m) * mu * norm(t - h) / norm(M(t) - M(h)), tau + q(m))
        else:
            tau = tau + q(m)
        yield g1


def linesearch_c(grad, prox, x, sigma, theta, delta):
    def FB(point, alpha):
        return prox(point - alpha * grad(point), alpha)

    alpha = sigma
    while True:
        once = FB(x, alpha)
        twice = FB(once, alpha)
        left = alpha / 2 * (norm(grad(twice) - grad(once)) + norm(grad(once) - grad(x)))
        if not left > delta * (norm(twice - once) + norm(once - x)):
            return alpha
        alpha = theta * alpha


def zeng(grad, prox, A, P, Ts, F, x0, x1, *, mu_n, rho, beta, gamma, tau, sigma, lam, delta, theta, mu):
    """Algorithm 3; with F = I - s * grad(omega), Algorithm 4."""
    for n in count(1):
        T = Ts[(n % len(Ts) or len(Ts)) - 1]
        w = x1 - capped(mu_n(n), gamma(n) * tau(n), x0, x1) * (x0 - x1)
        alpha = linesearch_c(grad, prox, w, sigma, theta, delta)
        z = prox(w - alpha * grad(w), alpha)
        y = prox(z - alpha * grad(z), alpha)
        q = T(y) + capped(rho(n), gamma(n) * tau(n), y, x0) * (T(y) - T(x0))
        u = P(q - lam * A(q))
        v = onto_half_space(q - lam * A(u), q - lam * A(q) - u, u)
        x0, x1 = x1, gamma(n) * F(x1) + beta(n) * x1 + (1 - beta(n) - gamma(n)) * v
        if (A(q) - A(u)) @ (v - u) > 0:
            lam = min(lam, mu * (norm(q - u) ** 2 + norm(v - u) ** 2) / (2 * (A(q) - A(u)) @ (v - u)))
        yield x1


def wattanataweekul(grad, prox, F, x0, x1, *, mu_n, rho, gamma, tau, sigma, delta, theta):
    """Zeng et al.'s Algorithm 2."""
    for n in count(1):
        w = x1 - capped(mu_n(n), gamma(n) * tau(n), x0, x1) * (x0 - x1)
        alpha = linesearch_c(grad, prox, w, sigma, theta, delta)
        z = prox(w - alpha * grad(w), alpha)
        y = prox(z - alpha * grad(z), alpha)
        u = y + capped(rho(n), gamma(n) * tau(n), y, x0) * (y - x0)
        x0, x1 = x1, gamma(n) * F(x1) + (1 - gamma(n)) * u
        yield x1


def ceng(A, P, Ts, f, F, u0, u1, *, lam, eps, ell, mu, beta, gamma, rho):
    """Zeng et al.'s Algorithm 1."""
    for n in count(1):
        T = Ts[(n % len(Ts) or len(Ts)) - 1]
        q = T(u1) + capped(eps, ell(n), u1, u0) * (T(u1) - T(u0))
        y = P(q - lam * A(q))
        v = onto_half_space(q - lam * A(y), q - lam * A(q) - y, y)
        u0, u1 = u1, beta(n) * f(u1) + gamma(n) * u1 + (1 - gamma(n)) * v - beta(n) * rho * F(v)
        if (A(q) - A(y)) @ (v - y) > 0:
            lam = min(lam, mu * (norm(q - y) ** 2 + norm(v - y) ** 2) / (2 * (A(q) - A(y)) @ (v - y)))
        yield u1


def izuchukwu(A, JA, B, JB, T, x0, x1, *, theta, alpha, lam, nu, mu1, mu2, zeta, phi, share):
    """Mebawondu et al.'s Algorithm 1.2."""
    while True:
        w = x1 + theta * (x1 - x0)
        Tw = T @ w
        y = JA(Tw - lam * A(Tw), lam)
        d = Tw - y - lam * (A(Tw) - A(y))
        z = Tw - zeta * ((Tw - y) @ d) / norm(d) ** 2 * d
        lam = min(mu1 * norm(Tw - y) / norm(A(Tw) - A(y)), lam)
        v = w + share * norm(Tw - z) ** 2 / norm(T.T @ (Tw - z)) ** 2 * T.T @ (z - Tw)
        u = JB(v - nu * B(v), nu)
        b = v - u - nu * (B(v) - B(u))
        t = v - phi * ((v - u) @ b) / norm(b) ** 2 * b
        nu = min(mu2 * norm(v - u) / norm(B(v) - B(u)), nu)
        x0, x1 = x1, (1 - alpha) * w + alpha * t
        yield x1


def classical(name, D, P, F, x0, x1, *, lam, gamma, theta, mu, xi, alpha):
    """The methods that the papers' introductions print in a few lines, and FISTA."""
    t, y = 1.0, x1
    for k in count(1):
        w = x1 + theta * (x1 - x0) if name in ("inertial-fb", "inertial-seg") else x1
        q = P(w - lam * D(w))
        if name in ("forward-backward", "inertial-fb"):
            new = q
        elif name == "hsd":
            new = q - alpha(k) * F(q)
        elif name in ("tseng", "liu-yang"):
            new = q + lam * (D(w) - D(q))
        elif name == "pc":
            m = w - q - lam * (D(w) - D(q))
            new = w - gamma * ((w - q) @ m) / norm(m) ** 2 * m
        elif name == "extragradient":
            new = P(w - lam * D(q))
        elif name in ("subgradient-extragradient", "inertial-seg"):
            new = onto_half_space(w - lam * D(q), w - lam * D(w) - q, q)
        else:
            new = P(y - lam * D(y))
            t_next = (1 + np.sqrt(1 + 4 * t**2)) / 2
            t, y = t_next, new + (t - 1) / t_next * (new - x1)
        if name == "liu-yang":
            lam = min(mu * norm(w - q) / norm(D(w) - D(q)), lam + xi(k))
        x0, x1 = x1, new
        yield x1
