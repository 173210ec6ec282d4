/* The 1D ideal gas. Normals come from a ziggurat of 256 layers (Marsaglia and Tsang, doi:10.18637/jss.v005.i08),
   and bits from SFC64. */
#include <math.h>
#include <stdint.h>

#define LAYERS 256
#define TAIL 3.6541528853610088

typedef struct { uint64_t a, b, c, counter; } Bits;

static double edge[LAYERS + 1], height[LAYERS + 1];

static inline uint64_t next(Bits *s) {
    uint64_t word = s->a + s->b + s->counter++;
    s->a = s->b ^ s->b >> 11;
    s->b = 9 * s->c;
    s->c = (s->c << 24 | s->c >> 40) + word;
    return word;
}

static inline double uniform(Bits *s) { return (int64_t)((next(s) >> 11) + 1) * 0x1p-53; }

static inline double normal(Bits *s) {
    for (;;) {
        uint64_t word = next(s);
        int layer = word % LAYERS;
        double x = ((int64_t)word >> 11) * 0x1p-52 * edge[layer];
        if (__builtin_expect(fabs(x) < edge[layer + 1], 1)) return x;
        if (layer == 0) {
            double beyond;
            do beyond = -log(uniform(s)) / TAIL;
            while (-2 * log(uniform(s)) < beyond * beyond);
            return copysign(TAIL + beyond, x);
        }
        if (height[layer] + uniform(s) * (height[layer + 1] - height[layer]) < exp(-x * x / 2)) return x;
    }
}

void build_layers(void) {
    edge[1] = TAIL;
    height[1] = exp(-TAIL * TAIL / 2);
    double area = TAIL * height[1] + sqrt(M_PI / 2) * erfc(TAIL / M_SQRT2);
    edge[0] = area / height[1];
    for (int layer = 2; layer < LAYERS; layer++) {
        height[layer] = height[layer - 1] + area / edge[layer - 1];
        edge[layer] = sqrt(-2 * log(height[layer]));
    }
    height[LAYERS] = 1;
}

static inline double transfer(double a, double b, double draw, double drift, double noise) {
    return drift * (a - b) + noise * sqrt(a + b > 0 ? a + b : 0) * draw;
}

void advance(double *restrict rho, long trajectories, long n, long steps, double drift, double noise, Bits *state) {
    Bits bits = *state;
    double flux[n + 1], draws[n], row[n + 1];
    for (; trajectories--; rho += n) {
        for (long j = 0; j < n; j++) row[j] = rho[j];
        for (long step = 0; step < steps; step++) {
            row[n] = row[0];
            for (long j = 0; j < n; j++) draws[j] = normal(&bits);
            for (long j = 0; j < n; j++) flux[j + 1] = transfer(row[j], row[j + 1], draws[j], drift, noise);
            flux[0] = flux[n];
            for (long j = 0; j < n; j++) row[j] -= flux[j + 1] - flux[j];
        }
        for (long j = 0; j < n; j++) rho[j] = row[j];
    }
    *state = bits;
}
