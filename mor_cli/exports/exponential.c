static double magnitude(double value) { return value < 0 ? -value : value; }

static void multiply(int n, const double *left, const double *right, double *product)
{
    for (int i = 0; i < n * n; ++i) {
        product[i] = 0;
        for (int k = 0; k < n; ++k) product[i] += left[i / n * n + k] * right[k * n + i % n];
    }
}

/* F(h), the integral of exp(a t) from 0 to h: Taylor's series for a short h, and then F(2h) = 2 F + F a F. */
static void integrate(int n, const double *a, double h, double *f, double *work, double *more)
{
    double size = 0;
    int doublings = 0;
    for (int i = 0; i < n * n; ++i) size += magnitude(a[i]);
    for (; size * h > 0.5; h /= 2) ++doublings;
    for (int i = 0; i < n * n; ++i) f[i] = 0;
    for (int k = 16; k > 0; --k) {
        multiply(n, a, f, work);
        for (int i = 0; i < n * n; ++i) f[i] = h / k * (work[i] + (i / n == i % n));
    }
    while (doublings--) {
        multiply(n, a, f, work);
        multiply(n, f, work, more);
        for (int i = 0; i < n * n; ++i) f[i] = 2 * f[i] + more[i];
    }
}
