/* SEIR by RK4, many runs side by side in GCC's vector types. Compile with -DVECTORS=1, 2, 4 or 8. */
#include <string.h>

/* A vector wider than the processor's is split, and its halves go through memory. */
#if defined(__AVX512F__)
enum { WIDTH = 8 };
#elif defined(__AVX__)
enum { WIDTH = 4 };
#else
enum { WIDTH = 2 };
#endif
typedef double vector __attribute__((vector_size(WIDTH * sizeof(double))));

/* `p` holds beta/N, sigma and gamma. */
static inline void rhs(const vector *y, const vector *p, vector *k) {
    vector infection = p[0] * y[0] * y[2], onset = p[1] * y[1], recovery = p[2] * y[2];
    k[0] = -infection, k[1] = infection - onset, k[2] = onset - recovery, k[3] = recovery;
}

/* `values` is 3 by runs, `out` is 4 by runs, and `runs` is a multiple of WIDTH * VECTORS. */
void sweep(const double *start, const double *values, double N, double h, long steps, long runs, double *out) {
    for (long first = 0; first < runs; first += WIDTH * VECTORS) {
        vector y[VECTORS][4], p[VECTORS][3], k[4][VECTORS][4], trial[4];
        for (int v = 0; v < VECTORS; v++) {
            for (int i = 0; i < 4; i++) y[v][i] = (vector){0} + start[i];
            for (int i = 0; i < 3; i++) memcpy(&p[v][i], values + i * runs + first + v * WIDTH, sizeof(vector));
            p[v][0] /= N;
        }
        for (long step = 0; step < steps; step++) {
#pragma GCC unroll 4
            for (int stage = 0; stage < 4; stage++)
#pragma GCC unroll 8
                for (int v = 0; v < VECTORS; v++) {
                    for (int i = 0; i < 4; i++)
                        trial[i] = stage ? y[v][i] + (stage == 3 ? h : h / 2) * k[stage - 1][v][i] : y[v][i];
                    rhs(trial, p[v], k[stage][v]);
                }
#pragma GCC unroll 8
            for (int v = 0; v < VECTORS; v++)
                for (int i = 0; i < 4; i++)
                    y[v][i] += h / 6 * (k[0][v][i] + 2 * k[1][v][i] + 2 * k[2][v][i] + k[3][v][i]);
        }
        for (int v = 0; v < VECTORS; v++)
            for (int i = 0; i < 4; i++) memcpy(out + i * runs + first + v * WIDTH, &y[v][i], sizeof(vector));
    }
}
