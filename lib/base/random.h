/* Unpredictable numbers from the kernel, buffered per thread. Any thread. */
#pragma once

#include <stddef.h>
#include <stdint.h>

void random_fill(void *out, size_t size);
uint32_t random_u32(void);
/** A number in [0, @p bound). */
uint32_t random_below(uint32_t bound);
