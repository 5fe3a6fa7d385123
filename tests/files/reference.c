/* An encoder and a decoder from an export's description and header alone. Run in its folder, it counts the
   values of the vectors that it does not reproduce. The export's name must be ldpc_code. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "ldpc_code.h"

enum { N = LDPC_CODE_N, K = LDPC_CODE_K, Z = LDPC_CODE_Z, ROWS = LDPC_CODE_BLOCK_ROWS };

static int data[K], x[N], input[N], belief[N], message[LDPC_CODE_CIRCULANTS][Z], t[LDPC_CODE_CIRCULANTS];
static int place[K], differences;

static FILE *opened(const char *part) {
    char name[64];
    snprintf(name, sizeof name, "ldpc_code_%s.hex", part);
    return fopen(name, "r");
}

/* The next value. With a width, it is in two's complement. */
static int next(FILE *file, int width) {
    unsigned value;
    if (!file || fscanf(file, "%x", &value) != 1 || (width && value >> width)) exit(2);
    return width && value >> (width - 1) ? (int)value - (1 << width) : (int)value;
}

static int bit_of(int e, int i) { return ldpc_code_column[e] * Z + (i + ldpc_code_shift[e]) % Z; }

/* Bit i of sum(r). */
static int sum(int r, int i) {
    int total = 0;
    for (int e = ldpc_code_row_start[r]; e < ldpc_code_row_start[r + 1]; e++) total ^= x[bit_of(e, i % Z)];
    return total;
}

static void encode_by_steps(void) {
    int block[Z] = {0};
    for (int j = 0; j < K; j++) x[place[j]] = data[j];
    for (int j = 0; j < LDPC_CODE_TERMS; j++)
        for (int i = 0; i < Z; i++) block[i] ^= sum(ldpc_code_term_row[j], i + ldpc_code_term_shift[j]);
    for (int j = 0, first = LDPC_CODE_FIRST_COLUMN; j < LDPC_CODE_INVERSE_TERMS; j++)
        for (int i = 0; i < Z; i++) x[first * Z + i] ^= block[(i + ldpc_code_inverse_shift[j]) % Z];
    for (int j = 0; j < LDPC_CODE_SUBSTITUTIONS; j++) {
        for (int i = 0; i < Z; i++) block[i] = sum(ldpc_code_solve_row[j], i + ldpc_code_solve_shift[j]);
        memcpy(x + ldpc_code_solve_column[j] * Z, block, sizeof block);
    }
}

static void encode_by_generator(void) {
    FILE *generator = opened("generator");
    for (int j = 0; j < K; j++)
        for (int v = 0; v < N; v++) x[v] ^= next(generator, 0) & data[j];
    fclose(generator);
}

static int clip(int value) {
    return value > LDPC_CODE_BELIEF_MAX ? LDPC_CODE_BELIEF_MAX
           : value < -LDPC_CODE_BELIEF_MAX ? -LDPC_CODE_BELIEF_MAX : value;
}

static void check(int r, int i, int iteration) {
    int first = ldpc_code_row_start[r], end = ldpc_code_row_start[r + 1];
    for (int e = first; e < end; e++) t[e] = clip(belief[bit_of(e, i)] - message[e][i]);
    for (int e = first; e < end; e++) {
        int m = LDPC_CODE_MESSAGE_MAX, odd = 0;
        for (int other = first; other < end; other++) {
            if (other == e) continue;
            if (abs(t[other]) < m) m = abs(t[other]);
            odd ^= t[other] < 0;
        }
        int size = ((m * ldpc_code_scale[iteration]) >> LDPC_CODE_SCALE_SHIFT) - ldpc_code_offset[iteration];
        message[e][i] = size < 0 ? 0 : odd ? -size : size;
        if (LDPC_CODE_LAYERED) belief[bit_of(e, i)] = clip(t[e] + message[e][i]);
    }
}

static int decisions_hold(void) {
    for (int c = 0; c < ROWS * Z; c++) {
        int odd = 0;
        for (int e = ldpc_code_row_start[c / Z]; e < ldpc_code_row_start[c / Z + 1]; e++)
            odd ^= belief[bit_of(e, c % Z)] < 0;
        if (odd) return 0;
    }
    return 1;
}

/* Returns the iterations that it ran. */
static int decode(void) {
    int iteration = 0;
    memcpy(belief, input, sizeof belief);
    memset(message, 0, sizeof message);
    do {
        for (int c = 0; c < ROWS * Z; c++) check(c / Z, c % Z, iteration);
        if (!LDPC_CODE_LAYERED) {
            memcpy(belief, input, sizeof belief);
            for (int e = 0; e < LDPC_CODE_CIRCULANTS; e++)
                for (int i = 0; i < Z; i++) belief[bit_of(e, i)] += message[e][i];
            for (int v = 0; v < N; v++) belief[v] = clip(belief[v]);
        }
    } while (++iteration < LDPC_CODE_MAX_ITERATIONS && !decisions_hold());
    return iteration;
}

/* With an argument, a frame fails only by its information bits. */
int main(int argc, char **argv) {
    FILE *datas = opened("data"), *codewords = opened("codewords"), *inputs = opened("inputs");
    FILE *beliefs = opened("beliefs"), *iterations = opened("iterations");
    FILE *converged = opened("converged"), *failed = opened("failed");
    int failures = 0;
    for (int run = 0, j = 0; run < LDPC_CODE_INFORMATION_RUNS; run++)
        for (int i = 0; i < ldpc_code_information_length[run]; i++)
            place[j++] = ldpc_code_information_first[run] + i;
    for (int frame = 0; frame < LDPC_CODE_FRAMES; frame++) {
        for (int j = 0; j < K; j++) data[j] = next(datas, 0);
        memset(x, 0, sizeof x);
        LDPC_CODE_ENCODABLE ? encode_by_steps() : encode_by_generator();
        for (int j = 0; j < K; j++) differences += x[place[j]] != data[j];
        for (int v = 0; v < N; v++) differences += x[v] != next(codewords, 0);

        for (int v = 0; v < N; v++) input[v] = next(inputs, LDPC_CODE_MESSAGE_BITS);
        for (int run = 0; run < LDPC_CODE_PUNCTURED_RUNS; run++)
            for (int i = 0; i < ldpc_code_punctured_length[run]; i++)
                differences += input[ldpc_code_punctured_first[run] + i] != 0;
        differences += decode() != next(iterations, 0);
        for (int v = 0; v < N; v++) differences += belief[v] != next(beliefs, LDPC_CODE_BELIEF_BITS);
        differences += decisions_hold() != next(converged, 0);

        int fails = 0;
        for (int j = 0; j < (argc > 1 ? K : N); j++) {
            int v = argc > 1 ? place[j] : j;
            fails |= (belief[v] < 0) != x[v];
        }
        differences += fails != next(failed, 0);
        failures += fails;
    }
    printf("%d frames, %d failures, %d differences\n", LDPC_CODE_FRAMES, failures, differences);
    return 0;
}
