/* SEIR by RK4, 32 runs side by side in GCC's vector types. */
#include <string.h>

typedef double vector __attribute__((vector_size(64)));
enum { WIDTH = 8, VECTORS = 4 };

static inline void slope(const vector *y, const vector *p, double N, vector *k) {
    vector infection = p[0] * y[0] * y[2] / N, onset = p[1] * y[1], recovery = p[2] * y[2];
    k[0] = -infection, k[1] = infection - onset, k[2] = onset - recovery, k[3] = recovery;
}

/* `values` is 3 by runs, `out` is 4 by runs, and `runs` is a multiple of 32. */
void sweep(const double *start, const double *values, double N, double h, long steps, long runs, double *out) {
    for (long first = 0; first < runs; first += WIDTH * VECTORS) {
        vector y[VECTORS][4], p[VECTORS][3], k[4][VECTORS][4], trial[4];
        for (int v = 0; v < VECTORS; v++) {
            for (int i = 0; i < 4; i++) y[v][i] = (vector){0} + start[i];
            for (int i = 0; i < 3; i++) memcpy(&p[v][i], values + i * runs + first + v * WIDTH, sizeof(vector));
        }
        for (long step = 0; step < steps; step++) {
#pragma GCC unroll 4
            for (int stage = 0; stage < 4; stage++)
#pragma GCC unroll 4
                for (int v = 0; v < VECTORS; v++) {
                    for (int i = 0; i < 4; i++)
                        trial[i] = stage ? y[v][i] + (stage == 3 ? h : h / 2) * k[stage - 1][v][i] : y[v][i];
                    slope(trial, p[v], N, k[stage][v]);
                }
#pragma GCC unroll 4
            for (int v = 0; v < VECTORS; v++)
                for (int i = 0; i < 4; i++)
                    y[v][i] += h / 6 * (k[0][v][i] + 2 * k[1][v][i] + 2 * k[2][v][i] + k[3][v][i]);
        }
        for (int v = 0; v < VECTORS; v++)
            for (int i = 0; i < 4; i++) memcpy(out + i * runs + first + v * WIDTH, &y[v][i], sizeof(vector));
    }
}
