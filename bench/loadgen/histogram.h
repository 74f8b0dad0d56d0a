/* Counts of values, in 64 steps for each power of two: percentiles are right to within 2%. */
#pragma once

#include "base/util.h"

#define HISTOGRAM_STEP_BITS 6
#define HISTOGRAM_STEPS (1U << HISTOGRAM_STEP_BITS)

struct histogram {
	uint64_t counts[64 * HISTOGRAM_STEPS];
};

static inline void histogram_add(struct histogram *histogram, uint64_t value)
{
	unsigned shift = 63 - __builtin_clzll(value | HISTOGRAM_STEPS) - HISTOGRAM_STEP_BITS;

	histogram->counts[(uint64_t)shift * HISTOGRAM_STEPS + (value >> shift)]++;
}

/** The upper end of the step that holds the @p rank th smallest value, from 1; 0 if none does. */
static inline uint64_t histogram_value_at(const struct histogram *histogram, uint64_t rank)
{
	uint64_t seen = 0;

	for (uint64_t index = 0; index < ARRAY_SIZE(histogram->counts); index++) {
		uint64_t shift = MAX(index / HISTOGRAM_STEPS, 1) - 1;

		seen += histogram->counts[index];
		if (seen > 0 && seen >= rank)
			return ((index - shift * HISTOGRAM_STEPS + 1) << shift) - 1;
	}
	return 0;
}
