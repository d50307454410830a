/* State-vector trajectories, eight at a time. trajectories.py describes the steps. */
#include <complex.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { LANES = 8, NEIGHBOURS = 3, LEAK = 16 };
typedef float Lanes __attribute__((vector_size(4 * LANES)));
typedef struct { Lanes re, im; } Amplitude;
typedef struct { float complex at[2][2]; } Matrix;

/* A Pauli's code has its X part in bit 0 and its Z part in bit 1. Phases do not matter. */
static Matrix between_paulis(Matrix m, int before, int after) {
    Matrix found;
    for (int row = 0; row < 2; row++)
        for (int column = 0; column < 2; column++) {
            int sign = (row & after >> 1) ^ (column & before >> 1);
            found.at[row][column] = (sign ? -1 : 1) * m.at[row ^ (after & 1)][column ^ (before & 1)];
        }
    return found;
}

static inline Amplitude times(Amplitude a, Amplitude b) {
    return (Amplitude){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

static inline Amplitude dot(const Amplitude *row, Amplitude a, Amplitude b) {
    return (Amplitude){row[0].re * a.re - row[0].im * a.im + row[1].re * b.re - row[1].im * b.im,
                       row[0].re * a.im + row[0].im * a.re + row[1].re * b.im + row[1].im * b.re};
}

/* Runs the shots of one row. Their number is a multiple of LANES. */
void run_row(int width, int steps, int shots, const int32_t *qubits, const float complex *phases,
             const Matrix *matrices, const uint8_t *errors, const float *draws, int32_t *outcomes) {
    size_t size = (size_t)1 << width;
    Amplitude *state = aligned_alloc(64, size * sizeof(Amplitude));
    for (int first = 0; first < shots; first += LANES) {
        int32_t leaked[LANES] = {0};
        memset(state, 0, size * sizeof(Amplitude));
        state[0].re += 1;
        for (int step = 0; step < steps; step++) {
            const int32_t *own = qubits + step * (1 + NEIGHBOURS);
            size_t bit = (size_t)1 << own[0];
            Amplitude gate[2][2];
            for (int lane = 0; lane < LANES; lane++) {
                int error = errors[(size_t)(first + lane) * steps + step];
                Matrix m = matrices[step];
                if (error & LEAK) leaked[lane] |= bit;
                if (leaked[lane] & bit) m = (Matrix){{{1, 0}, {0, 1}}};
                else if (error) m = between_paulis(m, error & 3, error >> 2 & 3);
                for (int entry = 0; entry < 4; entry++) {
                    gate[entry / 2][entry % 2].re[lane] = crealf(m.at[entry / 2][entry % 2]);
                    gate[entry / 2][entry % 2].im[lane] = cimagf(m.at[entry / 2][entry % 2]);
                }
            }
            /* One matrix serves all amplitudes in which the neighbours have the same values. */
            int count = 0;
            size_t rest = (size - 1) ^ bit;
            while (count < NEIGHBOURS && own[1 + count] >= 0) rest ^= (size_t)1 << own[1 + count++];
            for (int values = 0; values < 1 << count; values++) {
                float complex phase = phases[(step << NEIGHBOURS) + values];
                Lanes re = (Lanes){0} + crealf(phase), im = (Lanes){0} + cimagf(phase);
                Amplitude m[2][2];
                for (int row = 0; row < 2; row++) {
                    m[row][0] = times(gate[row][0], (Amplitude){re, im});
                    m[row][1] = times(gate[row][1], (Amplitude){re, -im});
                }
                size_t base = 0, index = 0;
                for (int n = 0; n < count; n++) base |= (size_t)(values >> n & 1) << own[1 + n];
                do {
                    Amplitude *low = state + (base | index), a = low[0], b = low[bit];
                    low[0] = dot(m[0], a, b);
                    low[bit] = dot(m[1], a, b);
                } while ((index = (index - rest) & rest));
            }
        }
        for (int lane = 0; lane < LANES; lane++) {
            float left = draws[first + lane];
            size_t outcome = 0;
            for (size_t index = 0; index < size && left >= 0; index++) {
                float re = state[index].re[lane], im = state[index].im[lane];
                if (re * re + im * im > 1e-10f) outcome = index;
                left -= re * re + im * im;
            }
            outcomes[first + lane] = outcome | leaked[lane];
        }
    }
    free(state);
}
