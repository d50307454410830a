/* Shots of free fermions, eight at a time. fermions.py describes the steps. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { LANES = 8 };
typedef float Lanes __attribute__((vector_size(4 * LANES)));

/* Turns two Majorana operators into each other, in an antisymmetric matrix of this size. */
static void turn(Lanes *matrix, int size, int a, int b, Lanes cosine, Lanes sine) {
    Lanes *first = matrix + a * size, *second = matrix + b * size;
    for (int other = 0; other < size; other++) {
        if (other == a || other == b) continue;
        Lanes x = first[other], y = second[other];
        first[other] = cosine * x + sine * y;
        second[other] = cosine * y - sine * x;
        matrix[other * size + a] = -first[other];
        matrix[other * size + b] = -second[other];
    }
}

/* Reads operators a and a + 1, and conditions the upper triangle beyond them on the outcome. */
static void read_pair(Lanes *matrix, int size, int a, const float *draws, uint8_t *is_minus) {
    Lanes *first = matrix + a * size, *second = first + size, scale;
    for (int lane = 0; lane < LANES; lane++) {
        float mean = first[a + 1][lane];
        is_minus[lane] = 2 * draws[lane] - 1 >= mean;
        scale[lane] = 1 / (mean + (is_minus[lane] ? -1 : 1));
    }
    for (int row = a + 2; row < size; row++) {
        Lanes x = scale * first[row], y = scale * second[row];
        for (int column = row + 1; column < size; column++)
            matrix[row * size + column] += y * first[column] - x * second[column];
    }
}

/* The arrays from cosines on are by group of eight shots, then by turn or pair, then by shot. */
void run_shots(int width, int turns, int groups, const float *start, const int32_t *pairs,
               const float *cosines, const float *sines, const float *draws, uint8_t *is_minus) {
    int size = 2 * width + 1;
    Lanes *matrix = aligned_alloc(sizeof(Lanes), size * size * sizeof(Lanes)), cosine, sine;
    for (size_t group = 0; group < groups; group++) {
        for (int entry = 0; entry < size * size; entry++) matrix[entry] = (Lanes){0} + start[entry];
        for (int index = 0; index < turns; index++) {
            memcpy(&cosine, cosines + (group * turns + index) * LANES, sizeof(Lanes));
            memcpy(&sine, sines + (group * turns + index) * LANES, sizeof(Lanes));
            turn(matrix, size, pairs[2 * index], pairs[2 * index + 1], cosine, sine);
        }
        for (int pair = 0; pair < width; pair++) {
            size_t offset = (group * width + pair) * LANES;
            read_pair(matrix, size, 2 * pair, draws + offset, is_minus + offset);
        }
    }
    free(matrix);
}
